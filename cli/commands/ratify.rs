//! `eflintc ratify`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use eflintc_ledger::abi::{Phase, Proposal};
use eflintc_ledger::live::{Ledger, Ratification, SignedVote, Version, Wallet};
use eflintc_syntax::visible;
use serde_json::json;

use crate::diagnostics;
use crate::exit::{Locate as _, Status};
use crate::live::{LedgerArgs, SigningArgs, WalletArgs, address, confirm, read_file};
use crate::output::{NOTICE, Output, QUIET, STRONG};
use crate::preview;

#[derive(clap::Args)]
pub struct Args {
    /// The proposal, as `propose` or `amend` printed it
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// Check and show it, and approve nothing
    #[arg(long, conflicts_with_all = ["sign_only", "signed", "wait", "abandon", "withdraw"])]
    dry_run: bool,
    /// Stay until it is in force, and confirm the carried state if steps come in meanwhile
    #[arg(long)]
    wait: bool,
    /// Reopen the old interpretation, when a ratified amendment has not come into force in a day
    #[arg(long)]
    abandon: bool,
    /// Take back your approval, and any that you have signed, before it is ratified
    #[arg(long, conflicts_with_all = ["sign_only", "signed", "wait", "abandon"])]
    withdraw: bool,
    /// Approve although its source or the creation of its code is unconfirmed
    #[arg(long, alias = "allow-unconfirmed")]
    accept_unconfirmed: bool,
    /// The earlier eflintc that made the proposal, to confirm its source
    #[arg(long, value_name = "PATH")]
    generator: Option<PathBuf>,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    ledger: LedgerArgs,
    #[command(flatten)]
    wallet: WalletArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let mut proposal = Ratification::examine_with(&ledger, address(&args.address)?, args.generator.as_deref())?;
    if args.accept_unconfirmed {
        proposal.accept_doubts();
    }
    if args.withdraw {
        proposal.withdraw(&args.wallet.sender(&ledger)?)?;
        return report(&proposal, output);
    }
    if args.signing.sign_only && proposal.beaten_by()?.is_none() {
        return sign(args, &mut proposal, &ledger, output);
    }
    show(&proposal, &ledger, output)?;
    if args.dry_run || proposal.beaten_by()?.is_some() {
        return report(&proposal, output);
    }
    let sender = args.wallet.sender(&ledger)?;
    if args.abandon {
        proposal.abandon(&sender)?;
        return report(&proposal, output);
    }
    for file in &args.signing.signed {
        proposal.submit(&sender, &SignedVote::parse(read_file(file)?.as_bytes())?)?;
    }
    let mut voter = None;
    if args.signing.signed.is_empty() && is_open(&proposal.standing()?) {
        let party = *voter.insert(proposal.ballot(sender.address())?.party.saturating_to());
        if !proposal.is_approved_by(party)? {
            proposal.check_confirmed()?;
            if confirm("Approve this?")? == Some(false) {
                return Ok(Status::Finding);
            }
        }
    }
    proposal.further(&sender, voter.is_some())?;
    if args.wait {
        let waited = wait(&mut proposal, &sender, voter);
        (ledger.tools.progress)(None);
        waited?;
    }
    report(&proposal, output)
}

fn is_open(standing: &Proposal) -> bool {
    matches!(standing.phase, Phase::Proposed | Phase::Ratified)
}

/// Until it is in force or never can be. An approval that has lapsed or been withdrawn is not given again.
fn wait(proposal: &mut Ratification<'_>, sender: &Wallet<'_>, voter: Option<u128>) -> Result<()> {
    while proposal.beaten_by()?.is_none() {
        let still_approves = voter.map(|party| proposal.is_approved_by(party)).transpose()?;
        let standing = proposal.further(sender, still_approves == Some(true))?;
        if !is_open(&standing) {
            break;
        }
        if still_approves == Some(false) {
            return Err(eflintc::Error::Finding("your approval has lapsed or been withdrawn".into()).into());
        }
        (sender.ledger.tools.progress)(Some("Waiting for the other parties"));
        std::thread::sleep(Duration::from_secs(1));
    }
    Ok(())
}

/// Standard output is for the signature.
fn sign(args: &Args, proposal: &mut Ratification<'_>, ledger: &Ledger, output: &mut Output) -> Result<Status> {
    let wallet = args.wallet.sender(ledger)?;
    show(proposal, ledger, &mut Output::on_stderr())?;
    let mut vote = match args.signing.begun()? {
        Some(text) => SignedVote::parse(text.as_bytes())?,
        None => {
            let signer = args.signing.signer(&wallet)?;
            let ballot = proposal.ballot(signer)?;
            proposal.draft(&ballot, signer, args.signing.deadline(ledger)?)
        }
    };
    args.signing.check_terms(&wallet, vote.signer, vote.deadline)?;
    proposal.check_confirmed()?;
    if confirm("Sign an approval of this?")? == Some(false) {
        return Ok(Status::Finding);
    }
    let owners = proposal.add_signature(&wallet, &mut vote);
    args.signing.hand_over(&vote, owners, &wallet, output)
}

fn show(proposal: &Ratification<'_>, ledger: &Ledger, output: &mut Output) -> Result<()> {
    let (version, (deciding, accounts)) = (&proposal.version, proposal.deciding());
    let (program, voters) = (&version.agreement.program, proposal.voters().0);
    for (name, text) in version.texts() {
        output.line(output.paint(STRONG, name))?;
        // With numbers, a long line that wraps cannot pass for two.
        text.lines().zip(1..).try_for_each(|(line, number): (_, usize)| {
            output.line(format_args!("{} {line}", output.paint(QUIET, format_args!("{number:>4} |"))))
        })?;
    }
    if let [_, _, ..] = program.sources.roots[..] {
        let order: Vec<String> =
            program.sources.roots.iter().map(|&file| program.sources.file(file).name.clone()).collect();
        output.line(format_args!("The files are read in this order: {}", preview::names(&order)))?;
    }
    for include in &program.sources.includes {
        let [from, target] = [include.from, include.target].map(|file| visible(&program.sources.file(file).name));
        output.line(format_args!("Where {from} asks for {:?}, it gets {target}", include.path))?;
    }
    show_wordings(version, output)?;
    let settings = &version.record.settings;
    output.line(format_args!(
        "It is compiled by solc {} for {}, with {} optimizer runs",
        visible(&settings.solc),
        visible(&settings.evm_version),
        settings.optimizer_runs
    ))?;
    output.line(output.paint(STRONG, "Accounts"))?;
    for (&party, account) in accounts {
        let vote = match voters.contains_key(&party) {
            true if proposal.is_approved_by(party)? => "  votes, and has approved",
            true => "  votes",
            false => "",
        };
        let (map, name) = (&deciding.codec.map, deciding.codec.map.party_name(party));
        // A name that a party chose could pass for "the recorder".
        let name = if map.open_name(party).is_some() { format!("{name:?}") } else { name.escape_debug().to_string() };
        output.line(format_args!("  {account}  {name}{vote}"))?;
    }
    proposal.preview.iter().try_for_each(|changes| preview::show(changes, output))?;
    output.flush()?;
    diagnostics::show(&program.sources, &version.warnings().locate(program)?);
    if version.approval_lifetime(ledger)?.is_none() {
        diagnostics::say(
            "warning: this registry is of the first release, so an approval never lapses and cannot be withdrawn",
        );
    }
    proposal
        .doubts
        .iter()
        .try_for_each(|doubt| output.line(format_args!("{} {doubt}", output.paint(NOTICE, "Note:"))))?;
    if proposal.doubts.is_empty() {
        output.line("The code and the initial state are what this source gives.")?;
    }
    Ok(output.flush()?)
}

/// A wording binds nobody and can mislead, so each is shown beside what its rule says.
fn show_wordings(version: &Version, output: &mut Output) -> std::io::Result<()> {
    let speaker = version.speaker();
    for (id, ty) in speaker.spec.types() {
        let Some(wording) = speaker.given_wording(id) else { continue };
        output.line(format_args!("{} is worded as: {wording}.", output.paint(STRONG, visible(&ty.name))))?;
        speaker.provision(id).meaning.iter().try_for_each(|line| output.line(format_args!("  The rule: {line}")))?;
    }
    Ok(())
}

fn report(proposal: &Ratification<'_>, output: &mut Output) -> Result<Status> {
    let (standing, deciding, address) = (proposal.standing()?, proposal.deciding().0, proposal.version.address);
    let (threshold, winner) =
        (deciding.governed.as_ref().map_or(0, |(_, deciding)| deciding.threshold), proposal.beaten_by()?);
    match winner {
        Some(winner) => output.line(format_args!(
            "{address} is beaten, and can never pass: {winner} has replaced the interpretation that it amends"
        ))?,
        None => output.line(format_args!(
            "{address} has {} of {threshold} approvals, and is {}",
            standing.approvals,
            standing.phase.describe()
        ))?,
    }
    if standing.phase == Phase::Ratified {
        output.line("Steps were taken between the approvals. Those who approved before run this command again to confirm the state.")?;
    }
    let phase = if winner.is_some() {
        "beaten".into()
    } else {
        format!("{:?}", standing.phase).replace("InForce", "in_force").to_lowercase()
    };
    output.value(&json!({
        "address": address,
        "phase": phase,
        "approvals": standing.approvals,
        "threshold": threshold,
        "changes": proposal.preview,
        "voters": proposal.voters().names(&deciding.codec.map),
        "beaten_by": winner,
        "source": proposal.source,
        "caveats": proposal.doubts,
    }))?;
    Ok(Status::finding_if(winner.is_some()))
}
