//! `eflintc deploy`, and what `propose` and `amend` share with it.

use alloy::primitives::Address;
use anyhow::{Context as _, Result};
use eflintc::{Accounts, Case, Deployed, Deployment};
use eflintc_ledger::live::{Explorer, Ledger, Wallet};
use serde_json::json;

use crate::agreement::{AgreementArgs, show_warnings};
use crate::diagnostics;
use crate::exit::{Status, bad_input};
use crate::live::{ExplorerArgs, RpcArgs, WalletArgs, address, binding, note_unconfirmed, publish, read_file};
use crate::output::{Output, grouped};
use crate::toolchain::ToolArgs;

#[derive(clap::Args)]
#[group(id = "deployment")]
pub struct Args {
    /// The account of a party; it outranks `[parties]` in the manifest
    #[arg(long, value_name = "NAME=ADDRESS")]
    party: Vec<String>,
    /// The address of a token, or `native` for the chain's coin; it outranks `[tokens]` in the manifest
    #[arg(long, value_name = "NAME=ADDRESS")]
    token: Vec<String>,
    /// The account that triggers events and states facts; by default the manifest's, or your own
    #[arg(long, value_name = "ADDRESS")]
    recorder: Option<String>,
    /// Use this relay for signatures instead of deploying one
    #[arg(long, value_name = "ADDRESS")]
    relay: Option<String>,
    /// Go on although a step could need more gas than a transaction may have
    #[arg(long)]
    pub accept_gas_bounds: bool,
    /// Afterwards, submit the Solidity to Sourcify or an explorer
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    explorer: ExplorerArgs,
    #[command(flatten)]
    pub agreement: AgreementArgs,
    #[command(flatten)]
    pub rpc: RpcArgs,
    #[command(flatten)]
    pub wallet: WalletArgs,
    #[command(flatten)]
    pub tools: ToolArgs,
}

impl Args {
    pub fn deployer<'a>(&self, ledger: &'a Ledger) -> Result<Wallet<'a>> {
        let wallet = self.wallet.sender(ledger)?;
        if wallet.safe.is_some() || wallet.is_contract_elsewhere()? {
            return Err(bad_input(
                "a Safe cannot deploy, and need not: deploy from any account, and name the Safe with `--party` or `--recorder`",
            ));
        }
        Ok(wallet)
    }

    fn explorer(&self, ledger: &Ledger) -> Result<Option<Explorer>> {
        self.verify.then(|| self.explorer.explorer(ledger)).transpose()
    }

    pub fn accounts(&self) -> Result<Accounts> {
        let parties = self.party.iter().map(|given| binding(given).map(|(name, account)| (name.to_owned(), account)));
        let tokens = self.token.iter().map(|given| {
            let (name, address) = given
                .split_once('=')
                .ok_or_else(|| bad_input("a token is given as `NAME=ADDRESS` or `NAME=native`"))?;
            Ok((name.to_owned(), eflintc::parse_token(address)?))
        });
        Ok(Accounts {
            tokens: tokens.collect::<Result<_>>()?,
            parties: parties.collect::<Result<_>>()?,
            recorder: self.recorder.as_deref().map(address).transpose()?,
            relay: self.relay.as_deref().map(address).transpose()?,
            registry: None,
        })
    }
}

#[derive(clap::Args)]
pub struct Command {
    /// Open another case of the agreement at this address. The files then hold its opening facts
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["relay", "manifest"])]
    like: Option<String>,
    #[command(flatten)]
    deployment: Args,
}

pub fn run(command: &Command, output: &mut Output) -> Result<Status> {
    match &command.like {
        Some(pattern) => open_case(address(pattern)?, &command.deployment, output),
        None => first(&command.deployment, None, false, output),
    }
}

fn open_case(like: Address, args: &Args, output: &mut Output) -> Result<Status> {
    let facts = args.agreement.files.iter().map(|file| read_file(file)).collect::<Result<Vec<_>>>()?.join("\n");
    let ledger = args.rpc.connect(args.tools.tools(), args.agreement.loading.limits.limits())?;
    let sender = args.deployer(&ledger)?;
    let case = Case::like(like, &args.accounts()?, facts, sender.address(), &ledger)?;
    note_unconfirmed(&case.pattern);
    diagnostics::show(&case.pattern.agreement.program.sources, &case.pattern.warnings()?);
    let explorer = args.explorer(&ledger)?;
    let deployed = case.open(&sender, |&Deployed { address, gas, .. }| {
        let (name, pattern) = (&case.pattern.codec.map.contract, case.pattern.address);
        output.line(format_args!("Opened a case of {name} at {address} for {} gas", grouped(gas)))?;
        output.value(&json!({ "address": address, "contract": name, "pattern": pattern, "chain_id": ledger.chain_id, "gas": gas }))?;
        output.flush()
    })?;
    verify(explorer, &ledger, deployed.address)
}

fn verify(explorer: Option<Explorer>, ledger: &Ledger, address: Address) -> Result<Status> {
    let again = || format!("{address} is deployed, and `eflintc verify-contract {address}` submits it again");
    explorer.map(|explorer| publish(&explorer, ledger, address)).transpose().with_context(again)?;
    Ok(Status::Fine)
}

/// Deploys a first interpretation, or proposes it if it is governed.
pub fn first(args: &Args, registry: Option<Address>, proposes: bool, output: &mut Output) -> Result<Status> {
    let (agreement, accounts) = (args.agreement.load()?, Accounts { registry, ..args.accounts()? });
    if proposes && agreement.manifest.governance.is_none() {
        return Err(bad_input(
            "there is nothing to ratify without `threshold` under `[governance]` in eflint.toml; `eflintc deploy` needs no approvals",
        ));
    }
    let ledger = args.rpc.connect(args.tools.tools(), args.agreement.loading.limits.limits())?;
    let sender = args.deployer(&ledger)?;
    let deployment = Deployment::first(agreement, &accounts, sender.address(), &ledger)?;
    warn(&deployment);
    deployment.check(args.accept_gas_bounds)?;
    carry_out(args, &deployment, &sender, output)
}

pub fn warn(deployment: &Deployment) {
    show_warnings(&deployment.agreement, &deployment.build);
    diagnostics::show(&deployment.agreement.program.sources, &deployment.warnings);
}

pub fn carry_out(args: &Args, deployment: &Deployment, sender: &Wallet<'_>, output: &mut Output) -> Result<Status> {
    let explorer = args.explorer(sender.ledger)?;
    let map = &deployment.build.contract.map;
    let voters = map.governed.then(|| deployment.voters()).transpose()?.map(|voters| voters.names(map));
    if let Some(voters) = voters.as_ref().filter(|_| deployment.amendment.is_none()) {
        output.line(format_args!("Voters: {}", crate::preview::names(voters)))?;
    }
    output.flush()?;
    let deployed = deployment.carry_out(sender, |&Deployed { address, registry, gas }| {
        let (name, cost) = (&map.contract, grouped(gas));
        match registry {
            None => output.line(format_args!("Deployed {name} to {address} for {cost} gas"))?,
            Some(registry) => output.line(format_args!("Proposed {name} at {address} for {cost} gas, in the registry {registry}\nEach party approves it with `eflintc ratify {address}`"))?,
        }
        let changes = deployment.amendment.as_ref().map(|amendment| &amendment.preview);
        let chain_id = sender.ledger.chain_id;
        output.value(&json!({ "address": address, "contract": name, "registry": registry, "chain_id": chain_id, "gas": gas, "changes": changes, "voters": voters }))?;
        output.flush()
    })?;
    verify(explorer, sender.ledger, deployed.address)
}
