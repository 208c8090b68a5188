//! Submitting an agreement's Solidity to Sourcify, or to an explorer with Etherscan's API.

use std::time::{Duration, Instant};

use alloy::primitives::{Address, hex};
use eflintc_toolchain::{Order, Unit};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, RequestBuilder, StatusCode, Url};
use serde::Serialize;
use serde_json::{Value, json};

use crate::live::{Fixed, Ledger, Version};
use crate::node::endpoint::Endpoint;
use crate::node::trouble::mentions;
use crate::{Compiler, Error, Result};

const ANSWER_TIME: Duration = Duration::from_secs(60);
/// For each contract. An explorer first has to index it, and then to compile it.
const VERDICT_TIME: Duration = Duration::from_secs(300);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// An explorer that has not answered so often is down.
const MOST_SILENCES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExplorerKind {
    Sourcify,
    Etherscan,
}

pub struct Explorer {
    kind: ExplorerKind,
    endpoint: Endpoint,
    key: Option<String>,
}

/// A contract whose source the explorer has accepted.
#[derive(Clone, Debug, Serialize)]
pub struct Published {
    pub contract: String,
    pub address: Address,
}

struct Submission {
    chain_id: u64,
    address: Address,
    /// `src/File.sol:Contract`
    identifier: String,
    input: Value,
    solc: String,
    arguments: Vec<u8>,
}

/// How a submission stands.
enum Progress {
    Unsent,
    Queued(String),
    Accepted,
}

impl Explorer {
    /// Without `url` it is the public service.
    pub fn new(kind: ExplorerKind, url: Option<&str>, key: Option<String>) -> Result<Self> {
        let public = match kind {
            ExplorerKind::Sourcify => "https://sourcify.dev/server",
            ExplorerKind::Etherscan => "https://api.etherscan.io/v2/api",
        };
        Ok(Self { kind, endpoint: Endpoint::new(url.unwrap_or(public), "the verifier's URL", ANSWER_TIME)?, key })
    }

    /// Submits the contract, its parts, its relay and its registry. For a case it is the pattern that has the code.
    pub fn publish(&self, ledger: &Ledger, version: &Version) -> Result<Vec<Published>> {
        if let Some(pattern) = version.pattern {
            return self.publish(ledger, &ledger.version(pattern, None)?);
        }
        let mut published = Vec::new();
        for submission in submissions(ledger, version)? {
            let contract = submission.identifier.rsplit(':').next().unwrap_or_default().to_owned();
            let doing = format!("Submitting {contract} to {}", self.endpoint.name());
            ledger.tools.during(&doing, || self.submit(&submission)).map_err(|why| {
                let why = self.key.iter().filter(|key| !key.is_empty()).fold(why, |why, key| why.replace(key, "..."));
                let why = self.endpoint.without_secrets(&why);
                Error::Environment(format!("{} has not verified {contract}: {why}", self.endpoint.name()))
            })?;
            published.push(Published { contract, address: submission.address });
        }
        Ok(published)
    }

    fn submit(&self, submission: &Submission) -> Result<(), String> {
        let started = Instant::now();
        let mut progress = Progress::Unsent;
        let mut pause = FIRST_PAUSE;
        let mut silences = 0;
        while started.elapsed() < VERDICT_TIME {
            let reply = self.endpoint.exchange(|client| self.request(client, submission, &progress));
            let asked = reply.as_ref().ok().and_then(|reply| reply.retry_after);
            match reply {
                Ok(reply) if reply.status == StatusCode::TOO_MANY_REQUESTS => {}
                Ok(reply) if !reply.status.is_server_error() => {
                    let body = serde_json::from_slice(&reply.body)
                        .map_err(|_| format!("HTTP {}, and no JSON", reply.status))?;
                    progress = match self.kind {
                        ExplorerKind::Sourcify => sourcify_progress(progress, &body)?,
                        ExplorerKind::Etherscan => etherscan_progress(progress, &body)?,
                    };
                }
                _ if silences < MOST_SILENCES => silences += 1,
                silence => return Err(silence.map_or_else(|why| why, |reply| format!("HTTP {}", reply.status))),
            }
            if matches!(progress, Progress::Accepted) {
                return Ok(());
            }
            std::thread::sleep(asked.unwrap_or(pause).min(VERDICT_TIME));
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        Err(format!("no verdict after {} seconds", VERDICT_TIME.as_secs()))
    }

    fn request(&self, client: &Client, submission: &Submission, progress: &Progress) -> RequestBuilder {
        let Submission { chain_id, address, identifier, input, solc, arguments } = submission;
        match (self.kind, progress) {
            (ExplorerKind::Sourcify, Progress::Queued(job)) => client.get(self.below(&["v2", "verify", job])),
            (ExplorerKind::Sourcify, _) => {
                let body = json!({ "stdJsonInput": input, "compilerVersion": solc, "contractIdentifier": identifier });
                let url = self.below(&["v2", "verify", &chain_id.to_string(), &address.to_string()]);
                client.post(url).header(CONTENT_TYPE, "application/json").body(body.to_string())
            }
            (ExplorerKind::Etherscan, Progress::Queued(job)) => {
                let mut url = self.action(*chain_id, "checkverifystatus");
                url.query_pairs_mut().append_pair("guid", job);
                client.get(url)
            }
            (ExplorerKind::Etherscan, _) => client.post(self.action(*chain_id, "verifysourcecode")).form(&[
                ("module", "contract"),
                ("action", "verifysourcecode"),
                ("codeformat", "solidity-standard-json-input"),
                ("sourceCode", &input.to_string()),
                ("contractaddress", &address.to_string()),
                ("contractname", identifier),
                ("compilerversion", &format!("v{solc}")),
                // Etherscan has long spelt it so, and explorers that imitate it know one or the other.
                ("constructorArguements", &hex::encode(arguments)),
                ("constructorArguments", &hex::encode(arguments)),
            ]),
        }
    }

    fn below(&self, segments: &[&str]) -> Url {
        let mut url = self.endpoint.url.clone();
        url.path_segments_mut().into_iter().for_each(|mut path| _ = path.pop_if_empty().extend(segments));
        url
    }

    fn action(&self, chain_id: u64, action: &str) -> Url {
        let mut url = self.endpoint.url.clone();
        if !url.query_pairs().any(|(name, _)| name == "chainid") {
            url.query_pairs_mut().append_pair("chainid", &chain_id.to_string());
        }
        url.query_pairs_mut().append_pair("module", "contract").append_pair("action", action);
        self.key.iter().for_each(|key| _ = url.query_pairs_mut().append_pair("apikey", key));
        url
    }
}

fn sourcify_progress(before: Progress, body: &Value) -> Result<Progress, String> {
    let error = if body["error"].is_object() { &body["error"] } else { body };
    match (error["customCode"].as_str(), body["verificationId"].as_str()) {
        (Some("already_verified"), _) => Ok(Progress::Accepted),
        (Some("contract_not_deployed" | "duplicate_verification_request"), _) => Ok(Progress::Unsent),
        (None, _) if body["isJobCompleted"] == true && body["contract"]["match"].is_string() => Ok(Progress::Accepted),
        (None, _) if body["isJobCompleted"] == false => Ok(before),
        (None, Some(job)) if body["isJobCompleted"].is_null() => Ok(Progress::Queued(job.to_owned())),
        _ => Err(error["message"].as_str().unwrap_or("it finds no match").to_owned()),
    }
}

fn etherscan_progress(before: Progress, body: &Value) -> Result<Progress, String> {
    let said = body["result"].as_str().or(body["message"].as_str()).unwrap_or("its reply has no result");
    match before {
        _ if mentions(said, &["already verified", "pass - verified"]) => Ok(Progress::Accepted),
        _ if mentions(said, &["unable to locate contractcode", "not a smart-contract"]) => Ok(Progress::Unsent),
        _ if mentions(said, &["pending", "in progress", "rate limit"]) => Ok(before),
        Progress::Unsent if body["status"] == "1" => Ok(Progress::Queued(said.to_owned())),
        _ => Err(said.to_owned()),
    }
}

fn submissions(ledger: &Ledger, version: &Version) -> Result<Vec<Submission>> {
    let lacking = || Error::refused(format!("this eflintc cannot make the Solidity of {} again", version.address));
    let (build, record) = (version.rebuilt(ledger)?.ok_or_else(lacking)?, &version.record);
    let submission = |compiler: &Compiler, unit: &Unit, file: &str, contract: &str, address, arguments| {
        Ok(Submission {
            chain_id: ledger.chain_id,
            address,
            identifier: format!("{file}:{contract}"),
            input: compiler.input(Order { unit, contracts: &[contract.to_owned()] }),
            solc: compiler.long_version()?,
            arguments,
        })
    };
    let compiler = Compiler { tools: ledger.tools.clone(), settings: record.settings.clone() };
    let file = format!("src/{}.sol", record.map.contract);
    let unit = ledger.tools.with_imports([(file.clone(), build.contract.source)].into())?;
    let mut all =
        vec![submission(&compiler, &unit, &file, &record.map.contract, version.address, version.arguments(ledger)?)];
    for (name, &address) in record.map.parts.iter().zip(&record.parts) {
        all.push(submission(&compiler, &unit, &file, name, address, version.arguments_of_parts()));
    }
    let pinned = Compiler { settings: Default::default(), ..compiler };
    let registry = version.governed.as_ref().map_or(Address::ZERO, |(registry, _)| *registry);
    for (fixed, address) in [(Fixed::Relay, record.relay), (Fixed::Registry, registry)] {
        // The source of an earlier release's is not in this one.
        let deployed = alloy::primitives::keccak256(ledger.code(address, super::LATEST)?);
        if fixed.releases().last().is_some_and(|[_, today]| *today == deployed) {
            let (name, unit) = (fixed.name(), ledger.tools.fixed_unit(fixed.name())?);
            all.push(submission(&pinned, &unit, &format!("src/{name}.sol"), name, address, Vec::new()));
        }
    }
    all.into_iter().collect()
}
