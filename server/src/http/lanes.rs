//! Bounds the work under way. Each evaluation takes a deep stack, and can fill much memory.

use std::time::Duration;

use serde_json::json;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::{Cause, Failure};

const PROGRAMS_AT_ONCE: usize = 2;
const OTHERS_AT_ONCE: usize = 4;
pub const THREADS: usize = PROGRAMS_AT_ONCE + OTHERS_AT_ONCE;
const LONGEST_WAIT: Duration = Duration::from_secs(30);
pub const RETRY_AFTER: &str = "retry_after";

/// Heavy requests that bring a whole program wait apart, so that they hold up no others.
#[derive(Clone, Copy)]
pub enum Lane {
    Programs,
    Others,
}

impl Lane {
    pub async fn enter(self) -> Result<SemaphorePermit<'static>, Failure> {
        static PROGRAMS: Semaphore = Semaphore::const_new(PROGRAMS_AT_ONCE);
        static OTHERS: Semaphore = Semaphore::const_new(OTHERS_AT_ONCE);
        let places = match self {
            Self::Programs => &PROGRAMS,
            Self::Others => &OTHERS,
        };
        let entered = tokio::time::timeout(LONGEST_WAIT, places.acquire()).await;
        entered.ok().and_then(Result::ok).ok_or_else(|| Failure {
            details: json!({ "id": "busy", RETRY_AFTER: LONGEST_WAIT.as_secs() }),
            ..Cause::TooLarge.because("the server is busy with other requests, and did not start this one; try again")
        })
    }
}
