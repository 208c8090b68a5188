//! An anvil with funded accounts, and a proxy before it that misbehaves on purpose.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::io::{BufRead as _, BufReader, Read as _, Write as _};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use alloy::primitives::{U256, hex};
use eflintc_ledger::live::Record;
use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Node, abi};
use eflintc_test_chain::{Anvil, account};
use serde_json::{Value, json};

use crate::command::{Ran, Sandbox};

pub fn address(who: u128) -> String {
    account(who).address().to_string()
}

pub fn key(who: u128) -> String {
    hex::encode_prefixed(account(who).to_bytes())
}

pub struct Net {
    pub anvil: Anvil,
    pub node: Node,
    pub sandbox: Sandbox,
}

impl Net {
    /// The accounts 0 to 5 have funds.
    pub fn new() -> Self {
        // An account's lock goes by the genesis block, which anvils that start in the same second would share.
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let fee = 500_000_000 + u64::from(std::process::id()) * 100 + STARTED.fetch_add(1, Ordering::Relaxed);
        Self::with(&["--base-fee", &fee.to_string()])
    }

    pub fn with(flags: &[&str]) -> Self {
        let anvil = Anvil::spawn(&Tools::default(), flags).expect("anvil starts");
        let net = Self { node: anvil.node().expect("a client"), anvil, sandbox: Sandbox::new() };
        (0..6).for_each(|who| _ = net.rpc("anvil_setBalance", json!([address(who), U256::from(1) << 100])));
        net
    }

    #[track_caller]
    pub fn rpc(&self, method: &'static str, parameters: Value) -> Value {
        self.node.request(method, parameters).expect("anvil answers")
    }

    /// Mines a block at so many seconds since 1970.
    pub fn jump_to(&self, time: u64) {
        self.rpc("evm_setNextBlockTimestamp", json!([time]));
        self.rpc("evm_mine", json!([]));
    }

    pub fn block(&self) -> String {
        self.node.latest().expect("a block").number.to::<u64>().to_string()
    }

    pub fn nonce(&self, who: u128) -> u64 {
        number(&self.rpc("eth_getTransactionCount", json!([address(who), "latest"])))
    }

    pub fn command(&self, url: &str, who: u128, arguments: &[&str]) -> Command {
        let mut command = self.sandbox.command(arguments);
        command.env("ETH_RPC_URL", url).env("ETH_PRIVATE_KEY", key(who));
        command
    }

    /// Runs eflintc with the key of `who`, which it must never show.
    pub fn run_via(&self, url: &str, who: u128, arguments: &[&str]) -> Ran {
        let ran = Ran::of(&mut self.command(url, who, arguments));
        assert!(!format!("{}{}", ran.stdout, ran.stderr).contains(&key(who)[2..]));
        ran
    }

    pub fn run(&self, who: u128, arguments: &[&str]) -> Ran {
        self.run_via(&self.anvil.url, who, arguments)
    }

    /// Sends any bytes from any account, and returns the receipt.
    pub fn raw(&self, from: &str, to: Option<&str>, data: &[u8]) -> Value {
        self.rpc("anvil_impersonateAccount", json!([from]));
        let transaction = json!({ "from": from, "to": to, "data": hex::encode_prefixed(data), "gas": "0xf00000" });
        self.rpc("eth_sendTransactionSync", json!([transaction]))
    }

    /// `--party NAME=ADDRESS` for accounts 1, 2 and so on.
    pub fn parties(names: &[&str]) -> Vec<String> {
        names.iter().zip(1..).map(|(name, who)| format!("--party={name}={}", address(who))).collect()
    }

    /// Runs `deploy` or `propose` from account 0, and returns the address.
    pub fn launch(&self, verb: &str, file: &str, names: &[&str]) -> String {
        let parties = Self::parties(names);
        let arguments: Vec<&str> =
            [verb, file, "--json"].into_iter().chain(parties.iter().map(String::as_str)).collect();
        self.run(0, &arguments).exits(0).json()["address"].as_str().expect("an address").to_owned()
    }
}

pub fn number(quantity: &Value) -> u64 {
    u64::from_str_radix(quantity.as_str().expect("a quantity").trim_start_matches("0x"), 16).expect("hexadecimal")
}

pub enum Answer {
    Body(Value),
    Status(u16),
    /// Too many requests, for so many seconds.
    Later(u64),
    /// Close the connection without a word.
    Drop,
}

impl Answer {
    pub fn error(request: &Value, message: &str) -> Self {
        Self::Body(json!({ "jsonrpc": "2.0", "id": request["id"], "error": { "code": -32005, "message": message } }))
    }
}

fn read_body(stream: &mut BufReader<TcpStream>) -> Option<Vec<u8>> {
    let headers: Vec<String> =
        stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let mut body =
        vec![0; headers.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok())?];
    stream.read_exact(&mut body).ok().map(|()| body)
}

/// Starts a proxy and returns its URL. `decide` gets each request, and a way to pass it on.
pub fn proxy(upstream: &str, decide: impl FnMut(&Value, &dyn Fn() -> Value) -> Answer + Send + 'static) -> String {
    let (listener, upstream) =
        (TcpListener::bind("127.0.0.1:0").expect("a free port"), upstream.trim_start_matches("http://").to_owned());
    let (url, decide) = (format!("http://{}", listener.local_addr().expect("bound")), Arc::new(Mutex::new(decide)));
    std::thread::spawn(move || {
        for client in listener.incoming().map_while(Result::ok) {
            let mut client = BufReader::new(client);
            let Some(body) = read_body(&mut client) else { continue };
            let forward = || {
                let mut server = TcpStream::connect(&upstream).expect("anvil listens");
                let head = format!(
                    "POST / HTTP/1.1\r\nHost: {upstream}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n",
                    body.len()
                );
                server.write_all(&[head.as_bytes(), &body].concat()).expect("anvil reads");
                serde_json::from_slice(&read_body(&mut BufReader::new(server)).expect("anvil answers")).expect("JSON")
            };
            let (status, pause, text) =
                match decide.lock().expect("not poisoned")(&serde_json::from_slice(&body).expect("JSON"), &forward) {
                    Answer::Body(value) => (200, None, value.to_string()),
                    Answer::Status(status) => (status, None, String::new()),
                    Answer::Later(seconds) => (429, Some(format!("Retry-After: {seconds}\r\n")), String::new()),
                    Answer::Drop => continue,
                };
            let _ = client.get_mut().write_all(
                format!(
                    "HTTP/1.1 {status} X\r\n{}Connection: close\r\nContent-Length: {}\r\n\r\n{text}",
                    pause.unwrap_or_default(),
                    text.len()
                )
                .as_bytes(),
            );
        }
    });
    url
}

/// Caps log ranges at three blocks, answers some requests with 429, and drops others: before
/// passing them on, or after, so that a transaction lands and its sender does not hear of it.
pub fn flaky(upstream: &str) -> String {
    let (mut count, mut sent) = (0, 0);
    proxy(upstream, move |request, forward| {
        count += 1;
        sent += u32::from(request["method"] == "eth_sendRawTransaction");
        let filter = &request["params"][0];
        match count % 11 {
            _ if request["method"] == "eth_sendRawTransaction" && sent % 2 == 1 => {
                forward();
                Answer::Drop
            }
            3 => Answer::Status(429),
            7 => Answer::Drop,
            _ if request["method"] == "eth_getLogs"
                && number(&filter["toBlock"]) - number(&filter["fromBlock"]) > 2 =>
            {
                Answer::error(request, "query exceeds max block range 3")
            }
            _ => Answer::Body(forward()),
        }
    })
}

/// Runs the command again and again, killing it just after each transaction that it sends, until
/// it ends by itself. Returns how it ended, and how often it was killed.
pub fn killed_at_every_transaction(net: &Net, who: u128, arguments: &[&str]) -> (Ran, usize) {
    let (sender, receiver) = std::sync::mpsc::channel();
    let mut seen = Vec::new();
    let url = proxy(&net.anvil.url, move |request, forward| {
        let answer = forward();
        if request["method"] == "eth_sendRawTransaction" && !seen.contains(&request["params"]) {
            seen.push(request["params"].clone());
            let (killed, wait) = std::sync::mpsc::channel::<()>();
            sender.send(killed).expect("the test listens");
            let _ = wait.recv();
            return Answer::Drop;
        }
        Answer::Body(answer)
    });
    for kills in 0.. {
        let log = |name| std::fs::File::create(net.sandbox.path(name)).expect("a log file");
        let mut child =
            net.command(&url, who, arguments).stdout(log("stdout")).stderr(log("stderr")).spawn().expect("it starts");
        let mut held = None;
        crate::command::eventually("it sends or ends", || {
            held = receiver.try_recv().ok();
            held.is_some() || child.try_wait().expect("it can be waited for").is_some()
        });
        let _ = child.kill();
        let status = child.wait().expect("it ends");
        if held.is_none() {
            return (
                Ran {
                    code: status.code().unwrap_or(-1),
                    stdout: net.sandbox.read("stdout"),
                    stderr: net.sandbox.read("stderr"),
                },
                kills,
            );
        }
    }
    unreachable!("the loop only ends by returning")
}

/// A proxy that shows the agreement with its record changed by `forge`.
pub fn with_record(net: &Net, forge: impl Fn(&mut Record) + Send + 'static) -> String {
    use alloy::sol_types::SolEvent as _;
    proxy(&net.anvil.url, move |_, forward| {
        let mut answer = forward();
        for log in answer
            .get_mut("result")
            .and_then(serde_json::Value::as_array_mut)
            .into_iter()
            .flatten()
            .filter(|log| log["topics"][0] == json!(abi::IAgreement::Loaded::SIGNATURE_HASH))
        {
            let data: alloy::primitives::Bytes = serde_json::from_value(log["data"].clone()).expect("bytes");
            let (sequence, bytes, facts) = abi::IAgreement::Loaded::abi_decode_data(&data).expect("a load");
            let mut record = Record::decode(&bytes, Default::default()).expect("a record");
            forge(&mut record);
            log["data"] = json!(alloy::primitives::Bytes::from(
                abi::IAgreement::Loaded { sequence, record: record.encode().into(), facts }.encode_data()
            ));
        }
        Answer::Body(answer)
    })
}
