//! A JSON-RPC node that may be slow, rate-limited or flaky.

pub(crate) mod logs;
pub(crate) mod transactions;

use std::sync::Arc;
use std::time::Duration;

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, B256, Bytes, U64, U256};
use alloy::rpc::client::RpcClient;
use alloy::rpc::json_rpc::{RpcError, RpcRecv};
use alloy::transports::http::Http;
use alloy::transports::{TransportError, TransportErrorKind};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Error, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub struct Node {
    client: RpcClient,
    runtime: Arc<tokio::runtime::Runtime>,
    url: reqwest::Url,
    /// How often a request that fails for a passing reason is made again.
    pub retries: u32,
}

/// Why a request has no result.
#[derive(Debug)]
pub enum Failure {
    /// The node answered, and the answer is an error.
    Answered { message: String, data: Option<Bytes> },
    /// No answer came, so the request may or may not have been carried out.
    Silent(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Header {
    pub number: U64,
    pub hash: B256,
    pub timestamp: U64,
    pub base_fee_per_gas: Option<alloy::primitives::U128>,
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Environment(match failure {
            Failure::Answered { message, .. } => format!("the node refuses: {message}"),
            Failure::Silent(cause) => cause,
        })
    }
}

fn is_passing(error: &TransportError) -> bool {
    match error {
        // Some nodes give the code of a rate limit to a query that is too large, which no waiting mends.
        RpcError::ErrorResp(payload) => {
            let message = payload.message.to_lowercase();
            payload.code == 429
                || ["rate limit", "too many requests", "request limit", "try again", "header not found"]
                    .iter()
                    .any(|phrase| message.contains(phrase))
        }
        RpcError::Transport(TransportErrorKind::HttpError(http)) => matches!(http.status, 408 | 429 | 500..),
        RpcError::Transport(_) | RpcError::DeserError { .. } => true,
        _ => false,
    }
}

impl Node {
    pub fn connect(url: &str, timeout: Duration) -> Result<Self> {
        let with_scheme = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let url = reqwest::Url::parse(&with_scheme).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| Error::refused("the RPC URL has to be an http or https URL"))?;
        // It fails only if a provider is installed already, which serves as well.
        // The provider that replaces ring needs a C toolchain and minutes to build.
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let is_local = url.host_str().is_some_and(|host| {
            host == "localhost"
                || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback())
        });
        let mut builder = reqwest::Client::builder().timeout(timeout);
        if is_local {
            builder = builder.no_proxy();
        }
        if url.scheme() == "http" {
            // Plain HTTP should work on a machine that has no root certificates.
            builder = builder.tls_certs_only([]);
        }
        let unusable =
            |error: &dyn std::fmt::Display| Error::Environment(format!("cannot set up an HTTP client: {error}"));
        let client = RpcClient::new(
            Http::with_client(builder.build().map_err(|error| unusable(&error))?, url.clone()),
            is_local,
        );
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| unusable(&error))?;
        Ok(Self { client, runtime: runtime.into(), url, retries: 7 })
    }

    /// The host and port alone, since the rest of a URL often holds a key.
    pub fn name(&self) -> String {
        format!(
            "{}{}",
            self.url.host_str().unwrap_or_default(),
            self.url.port().map_or_else(String::new, |port| format!(":{port}"))
        )
    }

    /// With any key in it, so only for the environment of another eflintc.
    pub(crate) fn secret_url(&self) -> &str {
        self.url.as_str()
    }

    fn without_secrets(&self, text: &str) -> String {
        let parts = self
            .url
            .path_segments()
            .into_iter()
            .flatten()
            .chain(self.url.query().into_iter().flat_map(|query| query.split(['&', '='])));
        let secrets = parts.chain(self.url.password()).filter(|part| part.len() >= 6);
        let hidden =
            secrets.fold(text.replace(self.url.as_str(), &self.name()), |text, secret| text.replace(secret, "..."));
        hidden.chars().map(|c| if c.is_control() { ' ' } else { c }).take(400).collect()
    }

    /// Makes a request, and makes it again after growing pauses while it fails for a passing reason.
    pub fn attempt<R: RpcRecv>(&self, method: &'static str, parameters: Value, retries: u32) -> Result<R, Failure> {
        let mut attempt = 0;
        loop {
            let error = match self.runtime.block_on(async { self.client.request(method, parameters.clone()).await }) {
                Ok(result) => return Ok(result),
                Err(error) => error,
            };
            if attempt < retries && is_passing(&error) {
                std::thread::sleep(FIRST_PAUSE.saturating_mul(1 << attempt.min(16)).min(LONGEST_PAUSE));
                attempt += 1;
                continue;
            }
            return Err(match &error {
                RpcError::ErrorResp(payload) if !is_passing(&error) => Failure::Answered {
                    message: self.without_secrets(&payload.message),
                    data: payload.as_revert_data(),
                },
                RpcError::Transport(TransportErrorKind::HttpError(http)) if !is_passing(&error) => Failure::Answered {
                    message: self.without_secrets(&format!("HTTP {} {}", http.status, http.body)),
                    data: None,
                },
                _ => {
                    let deepest =
                        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
                    Failure::Silent(format!(
                        "no answer to `{method}` from {}: {}",
                        self.name(),
                        self.without_secrets(&deepest.map(ToString::to_string).unwrap_or_default())
                    ))
                }
            });
        }
    }

    pub fn request<R: RpcRecv>(&self, method: &'static str, parameters: Value) -> Result<R> {
        Ok(self.attempt(method, parameters, self.retries)?)
    }

    pub fn chain_id(&self) -> Result<u64> {
        Ok(self.request::<U64>("eth_chainId", json!([]))?.to())
    }

    pub fn header(&self, block: impl Into<BlockNumberOrTag>) -> Result<Option<Header>> {
        self.request("eth_getBlockByNumber", json!([block.into(), false]))
    }

    pub fn latest(&self) -> Result<Header> {
        self.header(BlockNumberOrTag::Latest)?.ok_or_else(|| Error::Environment("the node has no latest block".into()))
    }

    /// The time that the next block will have, as far as the node can tell.
    pub fn next_time(&self) -> Result<u64> {
        let pending = self.attempt::<Value>("eth_getBlockByNumber", json!(["pending", false]), 0).unwrap_or_default();
        let pending = serde_json::from_value::<U64>(pending["timestamp"].clone()).unwrap_or_default();
        Ok(pending.max(self.latest()?.timestamp).to())
    }

    /// Runs a call, or creation code, without a transaction. `Err` inside is the data of a revert.
    pub fn call(
        &self,
        from: Option<Address>,
        to: Option<Address>,
        data: &Bytes,
        block: impl Into<BlockNumberOrTag>,
    ) -> Result<Result<Bytes, Bytes>> {
        self.call_with_value(from, to, data, U256::ZERO, block)
    }

    pub(crate) fn call_with_value(
        &self,
        from: Option<Address>,
        to: Option<Address>,
        data: &Bytes,
        value: U256,
        block: impl Into<BlockNumberOrTag>,
    ) -> Result<Result<Bytes, Bytes>> {
        let mut call = json!({ "data": data, "gas": U64::from(eflintc_solidity::TRANSACTION_GAS_CAP) });
        if !value.is_zero() {
            call["value"] = json!(value);
        }
        [("from", from), ("to", to)]
            .into_iter()
            .filter(|(_, address)| address.is_some())
            .for_each(|(key, address)| call[key] = json!(address));
        match self.attempt("eth_call", json!([call, block.into()]), self.retries) {
            Ok(returned) => Ok(Ok(returned)),
            Err(Failure::Answered { data: Some(data), .. }) => Ok(Err(data)),
            Err(Failure::Answered { message, .. })
                if ["revert", "out of gas", "outofgas", "stackoverflow"]
                    .iter()
                    .any(|word| message.to_lowercase().contains(word)) =>
            {
                Ok(Err(Bytes::new()))
            }
            Err(failure) => Err(failure.into()),
        }
    }
}
