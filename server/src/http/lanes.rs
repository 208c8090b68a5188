//! Bounds the work under way. Each evaluation takes a deep stack, and can fill much memory.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};
use std::time::Duration;

use serde_json::json;
use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use crate::{Cause, Failure};

const HEAVY_AT_ONCE: usize = 2;
const READINGS_AT_ONCE: usize = 2;
const OTHERS_AT_ONCE: usize = 2;
pub const THREADS: usize = HEAVY_AT_ONCE + READINGS_AT_ONCE + OTHERS_AT_ONCE;
const LONGEST_WAIT: Duration = Duration::from_secs(30);
pub const RETRY_AFTER: &str = "retry_after";

/// Heavy requests wait apart, so that they hold up no others.
#[derive(Clone, Copy)]
pub enum Lane {
    Heavy,
    /// Views, explanations and replays of a case. Their weight is not known beforehand.
    Readings,
    Others,
}

impl Lane {
    pub async fn enter(self) -> Result<SemaphorePermit<'static>, Failure> {
        static HEAVY: Semaphore = Semaphore::const_new(HEAVY_AT_ONCE);
        static READINGS: Semaphore = Semaphore::const_new(READINGS_AT_ONCE);
        static OTHERS: Semaphore = Semaphore::const_new(OTHERS_AT_ONCE);
        let places = match self {
            Self::Heavy => &HEAVY,
            Self::Readings => &READINGS,
            Self::Others => &OTHERS,
        };
        wait_for(places.acquire()).await
    }
}

/// A case takes one request at a time. Those that wait for their turn take up no place in a lane.
#[derive(Clone)]
pub struct Turn {
    _held: Arc<OwnedSemaphorePermit>,
}

impl Turn {
    pub async fn at(case: &str) -> Result<Self, Failure> {
        wait_for(queue_of(case).acquire_owned()).await.map(|held| Self { _held: held.into() })
    }
}

fn queue_of(case: &str) -> Arc<Semaphore> {
    static QUEUES: LazyLock<Mutex<HashMap<String, Weak<Semaphore>>>> = LazyLock::new(Mutex::default);
    let mut queues = QUEUES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(queue) = queues.get(case).and_then(Weak::upgrade) {
        return queue;
    }
    if queues.len() == queues.capacity() {
        queues.retain(|_, queue| queue.strong_count() > 0);
    }
    let queue = Arc::new(Semaphore::new(1));
    queues.insert(case.into(), Arc::downgrade(&queue));
    queue
}

async fn wait_for<T>(place: impl Future<Output = Result<T, AcquireError>>) -> Result<T, Failure> {
    let entered = tokio::time::timeout(LONGEST_WAIT, place).await;
    entered.ok().and_then(Result::ok).ok_or_else(|| Failure {
        details: json!({ "id": "busy", RETRY_AFTER: LONGEST_WAIT.as_secs() }),
        ..Cause::TooLarge.because("the server is busy with other requests, and did not start this one; try again")
    })
}
