//! `eflintc ratify`

use std::time::Duration;

use anyhow::Result;
use eflintc_ledger::abi::{Phase, Proposal};
use eflintc_ledger::live::{Ratification, SignedVote};
use serde_json::json;

use crate::exit::Status;
use crate::live::{LedgerArgs, SigningArgs, WalletArgs, address, confirm, read_file};
use crate::output::{Output, STRONG};
use crate::preview;

#[derive(clap::Args)]
pub struct Args {
    /// The proposal, as `propose` or `amend` printed it
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// Check and show it, and approve nothing
    #[arg(long, conflicts_with_all = ["sign_only", "signed", "wait", "abandon"])]
    dry_run: bool,
    /// Stay until it is in force, and confirm the carried state if steps come in meanwhile
    #[arg(long)]
    wait: bool,
    /// Reopen the old interpretation, when a ratified amendment has not come into force in a day
    #[arg(long)]
    abandon: bool,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    ledger: LedgerArgs,
    #[command(flatten)]
    wallet: WalletArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let mut proposal = Ratification::examine(&ledger, address(&args.address)?)?;
    if args.signing.sign_only {
        // Standard output is for the signature.
        let key = args.wallet.key()?;
        show(&proposal, &mut Output::on_stderr())?;
        let signer = args.signing.signer(&key)?;
        let ballot = proposal.ballot(signer)?;
        if confirm("Sign an approval of this?")? == Some(false) {
            return Ok(Status::Finding);
        }
        args.signing.hand_over(&proposal.sign(&ballot, &key, signer, args.signing.deadline(&ledger)?)?, output)?;
        return Ok(Status::Fine);
    }
    show(&proposal, output)?;
    if args.dry_run {
        return report(&proposal, &proposal.standing()?, output);
    }
    let (sender, approves) = (args.wallet.sender(&ledger)?, args.signing.signed.is_empty());
    if args.abandon {
        proposal.abandon(&sender)?;
        return report(&proposal, &proposal.standing()?, output);
    }
    for file in &args.signing.signed {
        proposal.submit(&sender, &SignedVote::parse(read_file(file)?.as_bytes())?)?;
    }
    let is_open = |standing: &Proposal| matches!(standing.phase, Phase::Proposed | Phase::Ratified);
    if approves && is_open(&proposal.standing()?) {
        let ballot = proposal.ballot(sender.address())?;
        if !proposal.has_approved(&ballot)?.0 && confirm("Approve this?")? == Some(false) {
            return Ok(Status::Finding);
        }
    }
    let mut standing = proposal.further(&sender, approves)?;
    while args.wait && is_open(&standing) {
        (ledger.tools.progress)(Some("Waiting for the other parties"));
        std::thread::sleep(Duration::from_secs(1));
        standing = proposal.further(&sender, approves)?;
    }
    (ledger.tools.progress)(None);
    report(&proposal, &standing, output)
}

fn show(proposal: &Ratification<'_>, output: &mut Output) -> Result<()> {
    let (version, (deciding, accounts)) = (&proposal.version, proposal.deciding());
    for (name, text) in version
        .record
        .files
        .iter()
        .map(|(name, text)| (name.as_str(), text))
        .chain(version.record.migration.iter().map(|text| ("The migration", text)))
    {
        output.line(output.paint(STRONG, name))?;
        text.lines().try_for_each(|line| {
            output.line(format_args!("  {}", line.replace(|c: char| c.is_control() && c != '\t', " ")))
        })?;
    }
    output.line(output.paint(STRONG, "Accounts"))?;
    accounts.iter().try_for_each(|(&party, account)| {
        output.line(format_args!("  {account}  {}", deciding.codec.map.party_name(party).escape_debug()))
    })?;
    proposal.preview.iter().try_for_each(|changes| preview::show(changes, output))?;
    output.line("The code and the initial state are what this source gives.")?;
    Ok(output.flush()?)
}

fn report(proposal: &Ratification<'_>, standing: &Proposal, output: &mut Output) -> Result<Status> {
    let threshold = proposal.deciding().0.governed.as_ref().map_or(0, |(_, deciding)| deciding.threshold);
    output.line(format_args!(
        "{} has {} of {threshold} approvals, and is {}",
        proposal.version.address,
        standing.approvals,
        standing.phase.describe()
    ))?;
    if standing.phase == Phase::Ratified {
        output.line("Steps were taken between the approvals. Those who approved before run this command again to confirm the state.")?;
    }
    let phase = format!("{:?}", standing.phase).replace("InForce", "in_force").to_lowercase();
    output.value(&json!({ "address": proposal.version.address, "phase": phase, "approvals": standing.approvals, "threshold": threshold, "changes": proposal.preview }))?;
    Ok(Status::Fine)
}
