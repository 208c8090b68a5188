//! A spawned anvil, reached through alloy.

use std::collections::HashMap;
use std::io::{BufRead as _, BufReader, Read as _};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError, Weak, mpsc};
use std::time::{Duration, Instant};

use alloy::consensus::{SignableTransaction as _, TxEnvelope, TxLegacy};
use alloy::eips::{BlockNumberOrTag, Encodable2718 as _};
use alloy::network::TxSignerSync as _;
use alloy::primitives::{Address, B256, Bytes, U256};
use alloy::rpc::types::TransactionReceipt;
use alloy::signers::local::PrivateKeySigner;
use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Error, Node, Result};
use eflintc_solidity::TRANSACTION_GAS_CAP;
use serde_json::{Value, json};

use crate::chain::CHAIN_ID;
use crate::{Chain, Receipt};

const PATIENCE: Duration = Duration::from_secs(120);

const GAS_PRICE: u128 = 1 << 60;

static RUNNING: Mutex<Vec<Weak<Mutex<Child>>>> = Mutex::new(Vec::new());

fn stop(child: &Mutex<Child>) {
    let mut child = child.lock().unwrap_or_else(PoisonError::into_inner);
    // Either fails only if it has ended already.
    let _ = child.kill();
    let _ = child.wait();
}

/// Stops every anvil that this process started. For a signal handler, where nothing is dropped.
pub fn stop_all() {
    RUNNING
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .iter()
        .filter_map(Weak::upgrade)
        .for_each(|child| stop(&child));
}

/// An anvil on a free loopback port, with Ethereum's limits. It stops when dropped.
pub struct Anvil {
    child: Arc<Mutex<Child>>,
    pub url: String,
}

impl Drop for Anvil {
    fn drop(&mut self) {
        stop(&self.child);
    }
}

/// Has the kernel end the child if this thread ends first, even by `kill -9`.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn tie_to_this_thread(command: &mut Command) {
    let request = || {
        // SAFETY: `prctl` takes no pointers here.
        unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) };
        Ok(())
    };
    // SAFETY: between fork and exec the closure makes one system call, and allocates nothing.
    unsafe { std::os::unix::process::CommandExt::pre_exec(command, request) };
}

impl Anvil {
    pub fn spawn(tools: &Tools, arguments: &[&str]) -> Result<Self> {
        let path = tools.foundry("anvil")?;
        let mut command = eflintc_ledger::tools::command_without_secrets(&path);
        command.args(["--host", "127.0.0.1", "--port", "0"]).args(arguments);
        if !arguments.contains(&"--hardfork") {
            command.args(["--hardfork", "osaka", "--enable-tx-gas-limit"]);
        }
        command
            .env_remove("ANVIL_IP_ADDR")
            .env("NO_COLOR", "1")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        #[cfg(target_os = "linux")]
        tie_to_this_thread(&mut command);
        let mut running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
        let mut child = command
            .spawn()
            .map_err(|error| Error::Environment(format!("cannot start `{}`: {error}", path.display())))?;
        let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
        let mut anvil = Self { child: Arc::new(Mutex::new(child)), url: String::new() };
        running.push(Arc::downgrade(&anvil.child));
        drop(running);
        // It logs every request, and would block if nobody read on.
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || {
            let lines =
                stdout.into_iter().flat_map(|stdout| BufReader::new(stdout).lines().map_while(std::io::Result::ok));
            lines
                .filter_map(|line| Some(line.strip_prefix("Listening on ")?.to_owned()))
                .for_each(|address| _ = sender.send(address));
        });
        let complaints = std::thread::spawn(move || {
            let mut text = String::new();
            stderr.map(|mut stderr| stderr.read_to_string(&mut text));
            text
        });
        let Ok(address) = receiver.recv_timeout(PATIENCE) else {
            drop(anvil);
            let said = complaints.join().unwrap_or_default();
            return Err(Error::Environment(format!(
                "`{}` did not start: {}",
                path.display(),
                said.lines().next().unwrap_or("it said nothing")
            )));
        };
        anvil.url = format!("http://{}", address.trim());
        Ok(anvil)
    }

    pub fn node(&self) -> Result<Node> {
        Node::connect(&self.url, PATIENCE)
    }
}

pub struct AnvilChain {
    node: Node,
    nonces: HashMap<Address, u64>,
    _anvil: Anvil,
}

impl AnvilChain {
    pub fn spawn(tools: &Tools) -> Result<Self> {
        let anvil = Anvil::spawn(tools, &["--prune-history", "--transaction-block-keeper", "64"])?;
        let mut node = anvil.node()?;
        node.retries = 0;
        Ok(Self { node, nonces: HashMap::new(), _anvil: anvil })
    }

    /// The account's next nonce. It gets money the first time.
    fn nonce(&mut self, account: Address) -> Result<u64> {
        let nonce = self.nonces.entry(account).or_default();
        if *nonce == 0 {
            self.node.request::<Value>("anvil_setBalance", json!([account, U256::from(1) << 200]))?;
        }
        *nonce += 1;
        Ok(*nonce - 1)
    }

    /// Sends a transaction by `method`, and waits for it.
    fn mine(
        &self,
        method: &'static str,
        transaction: Value,
        (from, to, data): (Address, Option<Address>, Bytes),
    ) -> Result<Receipt> {
        let hash: B256 = self.node.request(method, json!([transaction]))?;
        let started = Instant::now();
        let receipt = loop {
            match self.node.request::<Option<TransactionReceipt>>("eth_getTransactionReceipt", json!([hash]))? {
                Some(receipt) => break receipt,
                None if started.elapsed() > PATIENCE => {
                    return Err(Error::Environment("anvil did not mine a transaction".into()));
                }
                None => std::thread::sleep(Duration::from_micros(500)),
            }
        };
        // A receipt has no revert data, but a failed transaction changed nothing and can be run again.
        let reverted = if receipt.status() {
            None
        } else {
            Some(self.node.call(Some(from), to, &data, BlockNumberOrTag::Latest)?.err().unwrap_or_default())
        };
        Ok(Receipt {
            gas: receipt.gas_used,
            logs: receipt.logs().iter().map(|log| log.inner.clone()).collect(),
            created: receipt.contract_address,
            reverted,
        })
    }
}

impl Chain for AnvilChain {
    fn send(&mut self, from: &PrivateKeySigner, to: Option<Address>, data: Bytes) -> Result<Receipt> {
        let mut transaction = TxLegacy {
            chain_id: Some(CHAIN_ID),
            nonce: self.nonce(from.address())?,
            gas_price: GAS_PRICE,
            gas_limit: TRANSACTION_GAS_CAP,
            to: to.into(),
            value: U256::ZERO,
            input: data.clone(),
        };
        let signature =
            from.sign_transaction_sync(&mut transaction).map_err(|error| Error::Environment(error.to_string()))?;
        let raw = Bytes::from(TxEnvelope::from(transaction.into_signed(signature)).encoded_2718());
        self.mine("eth_sendRawTransaction", json!(raw), (from.address(), to, data))
    }

    fn set_time(&mut self, seconds: u64) -> Result<()> {
        self.node.request::<Value>("anvil_setBlockTimestampInterval", json!([0]))?;
        self.node.request::<Value>("evm_setTime", json!([seconds]))?;
        self.node.request::<Value>("evm_setNextBlockTimestamp", json!([seconds]))?;
        self.node.request::<Value>("evm_mine", json!([])).map(drop)
    }

    fn impersonate(&mut self, from: Address, to: Address, data: Bytes) -> Result<Receipt> {
        self.node.request::<Value>("anvil_impersonateAccount", json!([from]))?;
        let [nonce, gas, price] = [self.nonce(from)?.into(), TRANSACTION_GAS_CAP.into(), GAS_PRICE].map(U256::from);
        let transaction =
            json!({ "from": from, "to": to, "data": data, "nonce": nonce, "gas": gas, "gasPrice": price });
        self.mine("eth_sendTransaction", transaction, (from, Some(to), data))
    }

    fn simulate_creation(&mut self, creation: Bytes) -> Result<Bytes> {
        Ok(self.node.call(None, None, &creation, BlockNumberOrTag::Latest)?.unwrap_or_default())
    }
}
