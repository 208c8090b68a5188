//! A JSON-RPC node that may be slow, limited, behind or pruned.

mod call;
pub(crate) mod endpoint;
mod head;
pub(crate) mod kept;
pub(crate) mod logs;
mod notes;
pub(crate) mod numbering;
pub(crate) mod omissions;
mod range;
pub(crate) mod transactions;
pub(crate) mod trouble;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use alloy::primitives::{B256, Bytes, U64, keccak256};
use alloy::rpc::json_rpc::RpcRecv;
use reqwest::header::CONTENT_TYPE;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::{Error, Result};
pub(crate) use call::Message;
use endpoint::{Endpoint, Reply};
pub use head::Header;
pub(crate) use notes::sweep;
use trouble::Cause;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// A provider that asks for more has ended the day's allowance.
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(300);

#[derive(Clone)]
pub struct Node {
    endpoint: Endpoint,
    /// How often a request that fails for a passing reason is made again.
    pub retries: u32,
    /// Where what is known of this endpoint is kept between runs.
    folder: Option<PathBuf>,
    is_for_one_command: bool,
    memory: Arc<Mutex<Memory>>,
}

/// What has been learnt of the node, shared by its clones.
#[derive(Default)]
struct Memory {
    not_before: Option<Instant>,
    heads: head::Heads,
    widest_range: Option<u64>,
    numbering: Option<numbering::Numbering>,
    /// One for each careful reading that is under way, the innermost last.
    trails: Vec<omissions::Trail>,
}

/// Why a request has no result.
#[derive(Debug)]
pub enum Failure {
    /// The node answered, and the answer is an error.
    Answered { message: String, data: Option<Bytes> },
    /// No answer came, so the request may or may not have been carried out.
    Silent(String),
}

/// The same, by its cause.
#[derive(Debug)]
pub(crate) struct Trouble {
    pub cause: Cause,
    pub message: String,
}

impl From<Trouble> for Failure {
    fn from(Trouble { cause, message }: Trouble) -> Self {
        match cause {
            Cause::Limited | Cause::Unavailable => Self::Silent(message),
            Cause::Reverted(data) => Self::Answered { message, data: Some(data).filter(|data| !data.is_empty()) },
            Cause::Behind | Cause::Pruned | Cause::Refused => Self::Answered { message, data: None },
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Environment(match failure {
            Failure::Answered { message, .. } => format!("the node refuses: {message}"),
            Failure::Silent(cause) => cause,
        })
    }
}

impl From<Trouble> for Error {
    fn from(trouble: Trouble) -> Self {
        match trouble.cause {
            Cause::Behind => Self::Environment(format!("the node is behind: {}", trouble.message)),
            Cause::Pruned => Self::Environment(format!("the node has pruned what is needed: {}", trouble.message)),
            _ => Failure::from(trouble).into(),
        }
    }
}

#[derive(Default, Deserialize)]
struct Envelope<'a> {
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    result: Option<&'a RawValue>,
    #[serde(default)]
    error: Value,
}

fn even_if_null<'a, D: serde::Deserializer<'a>>(deserializer: D) -> Result<Option<&'a RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

/// Growing pauses, so many of them.
pub(crate) fn pauses(count: u32) -> impl Iterator<Item = Duration> {
    (0..count).map(|round| FIRST_PAUSE.saturating_mul(1 << round.min(16)).min(LONGEST_PAUSE))
}

impl Node {
    pub fn connect(url: &str, timeout: Duration) -> Result<Self> {
        let endpoint = Endpoint::new(url, "the RPC URL", timeout)?;
        Ok(Self { endpoint, retries: 7, folder: None, is_for_one_command: false, memory: Arc::default() })
    }

    /// Keeps checked logs, and the range of blocks that the node allows, under `cache`.
    pub fn with_cache(mut self, cache: &Path) -> Self {
        self.folder = Some(cache.join("nodes").join(alloy::hex::encode(&self.id()[..16])));
        self.recall();
        self
    }

    /// Lets reads that follow each other closely share a block, and never goes back to an earlier one.
    pub fn for_one_command(self) -> Self {
        Self { is_for_one_command: true, ..self }
    }

    /// The same node for a reader that works at the same time as this one.
    pub(crate) fn apart(&self) -> Self {
        let memory = Memory { widest_range: self.memory().widest_range, ..Memory::default() };
        Self { memory: Arc::new(memory.into()), ..self.clone() }
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The host and port alone, since the rest of a URL often holds a key.
    pub fn name(&self) -> String {
        self.endpoint.name()
    }

    pub fn is_local(&self) -> bool {
        self.endpoint.is_local()
    }

    /// Stands for the URL in files.
    pub(crate) fn id(&self) -> B256 {
        keccak256(self.secret_url())
    }

    /// With any key in it, so only for the environment of another eflintc.
    pub(crate) fn secret_url(&self) -> &str {
        self.endpoint.url.as_str()
    }

    fn unanswered(&self, method: &str, why: &str) -> String {
        format!("no answer to `{method}` from {}: {why}", self.name())
    }

    /// Makes a request once, but not before the node has said that it may be made.
    pub(crate) fn ask_once<R: RpcRecv>(&self, method: &str, parameters: &Value) -> Result<R, Trouble> {
        let not_before = self.memory().not_before;
        let asked = not_before.map(|moment| moment.saturating_duration_since(Instant::now())).unwrap_or_default();
        if asked > LONGEST_ASKED_PAUSE {
            let why = format!("it takes no requests for {} seconds", asked.as_secs());
            return Err(Trouble { cause: Cause::Limited, message: self.unanswered(method, &why) });
        }
        std::thread::sleep(asked);
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": parameters }).to_string();
        let url = self.endpoint.url.clone();
        match self.endpoint.exchange(|client| client.post(url).header(CONTENT_TYPE, "application/json").body(body)) {
            Ok(reply) => self.read(method, &reply),
            Err(why) => Err(Trouble { cause: Cause::Unavailable, message: self.unanswered(method, &why) }),
        }
    }

    fn read<R: RpcRecv>(&self, method: &str, reply: &Reply) -> Result<R, Trouble> {
        let Envelope { result, error } = serde_json::from_slice(&reply.body).unwrap_or_default();
        if let Some(result) = result.filter(|_| error.is_null() && reply.status.is_success()) {
            return serde_json::from_str(result.get()).map_err(|error| {
                let why = self.endpoint.without_secrets(&format!("its reply cannot be read: {error}"));
                Trouble { cause: Cause::Unavailable, message: self.unanswered(method, &why) }
            });
        }
        if let Some(pause) = reply.retry_after {
            self.memory().not_before = Instant::now().checked_add(pause);
        }
        let said = match error["message"].as_str() {
            Some(message) => message.to_owned(),
            None => format!("HTTP {} {}", reply.status.as_u16(), String::from_utf8_lossy(&reply.body)),
        };
        let said = self.endpoint.without_secrets(&said);
        let cause = Cause::of(reply.status, &error);
        let message = if cause.is_busy() { self.unanswered(method, &said) } else { said };
        Err(Trouble { cause, message })
    }

    /// Makes a request again, after growing pauses, while `is_passing` says so of its trouble.
    pub(crate) fn ask_while<R: RpcRecv>(
        &self,
        method: &str,
        parameters: &Value,
        retries: u32,
        is_passing: impl Fn(&Cause) -> bool,
    ) -> Result<R, Trouble> {
        for pause in pauses(retries) {
            match self.ask_once(method, parameters) {
                Err(trouble) if is_passing(&trouble.cause) => std::thread::sleep(pause),
                settled => return settled,
            }
        }
        self.ask_once(method, parameters)
    }

    pub(crate) fn ask<R: RpcRecv>(&self, method: &str, parameters: &Value) -> Result<R, Trouble> {
        self.ask_while(method, parameters, self.retries, Cause::is_passing)
    }

    /// For a request about one block. A node that lacks an old one will not get it by waiting.
    pub(crate) fn ask_about<R: RpcRecv>(&self, block: u64, method: &str, parameters: &Value) -> Result<R, Trouble> {
        let is_passing = if self.is_recent(block) { Cause::is_passing } else { Cause::is_busy };
        self.ask_while(method, parameters, self.retries, is_passing)
    }

    /// For something of a block that the chain has. `None` if the node lacks it, also after a wait.
    pub(crate) fn find_in<R: RpcRecv>(&self, block: u64, method: &str, parameters: &Value) -> Result<Option<R>> {
        let mut pauses = pauses(if self.is_recent(block) { self.retries } else { 0 });
        loop {
            match self.ask_while(method, parameters, self.retries, Cause::is_busy) {
                Ok(None) | Err(Trouble { cause: Cause::Behind, .. }) => {}
                Err(Trouble { cause: Cause::Pruned, .. }) => return Ok(None),
                settled => return Ok(settled?),
            }
            let Some(pause) = pauses.next() else { return Ok(None) };
            std::thread::sleep(pause);
        }
    }

    /// Makes a request, and makes it again after growing pauses while it fails for a passing reason.
    pub fn attempt<R: RpcRecv>(&self, method: &'static str, parameters: Value, retries: u32) -> Result<R, Failure> {
        Ok(self.ask_while(method, &parameters, retries, Cause::is_passing)?)
    }

    pub fn request<R: RpcRecv>(&self, method: &'static str, parameters: Value) -> Result<R> {
        Ok(self.ask(method, &parameters)?)
    }

    pub fn chain_id(&self) -> Result<u64> {
        Ok(self.request::<U64>("eth_chainId", json!([]))?.to())
    }
}
