//! `eflintc deploy`, and what `propose` and `amend` share with it.

use std::collections::BTreeMap;

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::live::{Journal, Plan, Sender};
use eflintc_ledger::{Agreement, Compiler};
use eflintc_solidity::{AbiMap, RECORDER};
use serde_json::{Value, json};

use crate::agreement::{AgreementArgs, last_stage, show_warnings};
use crate::diagnostics;
use crate::exit::{Locate as _, Status, bad_input};
use crate::live::{RpcArgs, WalletArgs, address, binding, party};
use crate::output::{Output, grouped};
use crate::toolchain::ToolArgs;

#[derive(clap::Args)]
#[group(id = "deployment")]
pub struct Args {
    /// The account of a party; it outranks `[parties]` in the manifest
    #[arg(long, value_name = "NAME=ADDRESS")]
    party: Vec<String>,
    /// The account that triggers events and states facts; by default the manifest's, or your own
    #[arg(long, value_name = "ADDRESS")]
    recorder: Option<String>,
    /// Use this relay for signatures instead of deploying one
    #[arg(long, value_name = "ADDRESS")]
    relay: Option<String>,
    /// Go on although a step could need more gas than a transaction may have
    #[arg(long)]
    pub accept_gas_bounds: bool,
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
    /// The accounts that the flags give, and the manifest's for the parties that `wants` them.
    pub fn accounts(
        &self,
        agreement: &Agreement,
        map: &AbiMap,
        wants: impl Fn(u128) -> bool,
    ) -> Result<BTreeMap<u128, Address>> {
        let mut accounts = BTreeMap::new();
        for (name, account) in &agreement.manifest.parties {
            accounts.insert(party(map, name.get_ref())?, address(account.get_ref())?);
        }
        accounts.extend(
            agreement
                .manifest
                .access
                .recorder
                .as_ref()
                .map(|account| address(account.get_ref()))
                .transpose()?
                .map(|account| (RECORDER, account)),
        );
        accounts.retain(|&party, _| wants(party));
        for given in &self.party {
            let (name, account) = binding(given)?;
            accounts.insert(party(map, name)?, account);
        }
        accounts.extend(self.recorder.as_deref().map(address).transpose()?.map(|account| (RECORDER, account)));
        Ok(accounts)
    }

    pub fn relay(&self) -> Result<Option<Address>> {
        self.relay.as_deref().map(address).transpose()
    }
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    first(args, None, false, output)
}

/// Deploys a first interpretation, or proposes it if it is governed.
pub fn first(args: &Args, registry: Option<Address>, proposes: bool, output: &mut Output) -> Result<Status> {
    let (agreement, tools) = (args.agreement.load()?, args.tools.tools());
    if proposes && agreement.manifest.governance.is_none() {
        return Err(bad_input(
            "there is nothing to ratify without `threshold` under `[governance]` in eflint.toml; `eflintc deploy` needs no approvals",
        ));
    }
    let (stage, ledger) =
        (last_stage(&agreement)?, args.rpc.connect(tools.clone(), args.agreement.loading.limits.limits())?);
    let (sender, build) =
        (args.wallet.sender(&ledger)?, agreement.build(&stage, &Compiler::new(tools)?).locate(&agreement.program)?);
    show_warnings(&agreement, &build);
    let mut accounts = args.accounts(&agreement, &build.contract.map, |_| true)?;
    accounts.entry(RECORDER).or_insert(sender.address());
    let plan = Plan {
        agreement: &agreement,
        stage: &stage,
        build: &build,
        accounts,
        relay: args.relay()?,
        registry,
        amends: None,
    };
    plan.check(&plan.accounts, args.accept_gas_bounds).locate(&agreement.program)?;
    carry_out(&plan, &plan.accounts, &sender, Value::Null, output)
}

/// `preview` is what an amendment changes, for `--json`.
pub fn carry_out(
    plan: &Plan<'_>,
    voters: &BTreeMap<u128, Address>,
    sender: &Sender<'_>,
    preview: Value,
    output: &mut Output,
) -> Result<Status> {
    output.flush()?;
    let mut journal = Journal::open(sender, &plan.identity())?;
    if journal.is_resumed() {
        diagnostics::say("Resuming an interrupted run");
    }
    let (address, registry) = plan.carry_out(&mut journal, voters).locate(&plan.agreement.program)?;
    let (name, gas) = (&plan.build.contract.map.contract, grouped(journal.gas));
    match registry {
        None => output.line(format_args!("Deployed {name} to {address} for {gas} gas"))?,
        Some(registry) => output.line(format_args!("Proposed {name} at {address} for {gas} gas, in the registry {registry}\nEach party approves it with `eflintc ratify {address}`"))?,
    }
    output.value(&json!({ "address": address, "contract": name, "registry": registry, "chain_id": sender.ledger.chain_id, "gas": journal.gas, "changes": preview }))?;
    output.flush()?;
    journal.finish();
    Ok(Status::Fine)
}
