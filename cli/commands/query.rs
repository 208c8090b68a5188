//! `eflintc query`

use std::collections::BTreeMap;

use anyhow::Result;
use eflintc_driver::wording::{Speaker, capitalised};
use eflintc_interp::{Position, Reply};
use eflintc_ledger::live::Ledger;
use eflintc_model::{Instance, Printer, Program, TypeId};
use serde_json::{Map, Value, json};

use super::send::phrases;
use crate::exit::{Locate as _, Status};
use crate::live::{LedgerArgs, address, history};
use crate::output::{BAD, Output, QUIET, STRONG};
use crate::trace::{Trace, lines};

/// Of one act. Up to so many keep their place.
const FEW_POWERS: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// A query, such as `?Enabled(evict(Joop, Ines))` or `?--overdue`; the `?` can be left out
    #[arg(value_name = "PHRASE", required_unless_present_any = ["party", "cases"])]
    phrase: Option<String>,
    /// List this party's powers, duties and claims
    #[arg(long, value_name = "NAME")]
    party: Option<String>,
    /// List the cases that have been opened from this agreement
    #[arg(long, conflicts_with_all = ["phrase", "party"])]
    cases: bool,
    /// Ask as of this block instead of the latest
    #[arg(short = 'B', long, value_name = "NUMBER")]
    block: Option<u64>,
    #[command(flatten)]
    ledger: LedgerArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    if args.cases {
        return list_cases(args, &ledger, output);
    }
    let (mut history, mut status, mut object) =
        (history(&ledger, &args.address, args.block)?, Status::Fine, Map::new());
    if !history.has_opened {
        crate::diagnostics::say("warning: the agreement has not opened by that block, so this is its initial state");
    }
    let only_queries = "only queries can be asked; `eflintc send` takes a step";
    let queries = args
        .phrase
        .iter()
        .map(|text| {
            phrases(&mut history, &Program::as_query(text), |statement| !statement.changes_state(), only_queries)
        })
        .collect::<Result<Vec<_>>>()?;
    let (version, interpreter) = history.parts();
    let party = args.party.as_deref().map(|name| version.party(name)).transpose()?;
    let (program, mut answers) = (&version.agreement.program, Vec::new());
    for phrase in queries.iter().flatten() {
        let (outcome, trace) = (
            interpreter.phrase(phrase, program.into()).locate(program)?,
            Trace { sources: &program.sources, printer: program.printer() },
        );
        trace.answers(output, &outcome, "")?;
        answers.extend(outcome.to_json(phrase.span, trace.sources, trace.printer, true));
        status = status.max(Status::finding_if(
            outcome.missing.is_some() || outcome.answers.iter().any(|answer| answer.reply == Reply::Truth(false)),
        ));
    }
    object.extend(
        answers
            .last()
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
            .filter(|(key, _)| *key != "at")
            .map(|(key, value)| (key.clone(), value.clone())),
    );
    object.extend((answers.len() > 1).then(|| ("answers".into(), answers.into())));
    if let Some(party) = party {
        let position = interpreter.position(&version.codec.map.party_name(party), program.into()).locate(program)?;
        show_position(&position, version.speaker(), output)?;
        let fields = position_json(&position, program.printer()).into_iter();
        object.extend(fields.filter(|(key, _)| key != "open_powers" || !position.open_powers.is_empty()));
    }
    if let Some(party) = party.filter(|&party| history.has_opened && history.account(party).is_none()) {
        let name = history.version().codec.map.party_name(party);
        crate::diagnostics::say(&format!("warning: {name:?} has no account, and so cannot act; is it spelt right?"));
    }
    if let Some(party) = party.filter(|_| !history.version().codec.map.tokens.is_empty()) {
        let credits = history.account(party).map(|account| history.credits_of(account)).unwrap_or_default();
        let credits: Vec<String> = credits.into_iter().map(|(token, units)| history.money(token, units)).collect();
        output.line(format_args!("{}: {}", output.paint(STRONG, "In the escrow"), history.escrow().join(", ")))?;
        credits
            .iter()
            .try_for_each(|credit| output.line(format_args!("{}: {credit}", output.paint(STRONG, "To withdraw"))))?;
        object.extend([("escrow".into(), history.escrow().into()), ("credits".into(), credits.into())]);
    }
    output.value(&object)?;
    Ok(status)
}

fn list_cases(args: &Args, ledger: &Ledger, output: &mut Output) -> Result<Status> {
    let pattern = ledger.pattern(address(&args.address)?)?;
    let cases = ledger.cases_between(pattern.address, pattern.deployed_at, ledger.header(args.block)?.number.to())?;
    cases.iter().try_for_each(|(case, block)| output.line(format_args!("{case}  opened in block {block}")))?;
    if cases.is_empty() {
        output.line(format_args!("No case has been opened from {}", pattern.address))?;
    }
    output.value(
        &json!({ "pattern": pattern.address, "cases": cases.iter().map(|(case, _)| json!(case)).collect::<Value>() }),
    )?;
    Ok(Status::Fine)
}

fn show_position(position: &Position, speaker: Speaker<'_>, output: &mut Output) -> std::io::Result<()> {
    let printer = speaker.printer();
    let duty = |(duty, violated): &(Instance, bool)| (speaker.sentence(duty), duty.ty, printer.short(duty), *violated);
    let open = position.open_powers.iter().map(|power| (speaker.power(power), power.ty, power.text(printer), false));
    let powers =
        open.chain(position.powers.iter().map(|act| (speaker.sentence(act), act.ty, printer.short(act), false)));
    // A long run of one act must not push the others out of the list.
    let mut powers = Vec::from_iter(powers);
    let mut counts = BTreeMap::<TypeId, usize>::new();
    powers.iter().for_each(|(_, ty, ..)| *counts.entry(*ty).or_default() += 1);
    powers.sort_by_key(|(_, ty, ..)| counts[ty].max(FEW_POWERS));
    let [duties, claims] = [&position.duties, &position.claims].map(|all| Vec::from_iter(all.iter().map(duty)));
    for (heading, rows) in [("Powers", powers), ("Duties", duties), ("Claims", claims)] {
        output.line(format_args!(
            "{}{}",
            output.paint(STRONG, heading),
            if rows.is_empty() { ": none" } else { "" }
        ))?;
        lines(output, &rows, |output, (sentence, ty, code, violated)| {
            let article = speaker.article(*ty).map(|article| format!(" ({article})")).unwrap_or_default();
            output.line(format_args!("    {}{article}.", capitalised(sentence)))?;
            let mark = output.paint(BAD, if *violated { "  violated" } else { "" });
            output.line(format_args!("      {}{mark}", output.paint(QUIET, code)))
        })?;
    }
    Ok(())
}

fn position_json(position: &Position, printer: Printer<'_>) -> [(String, Value); 4] {
    let duties = |duties: &[(Instance, bool)]| {
        duties.iter().map(|(duty, violated)| json!({ "instance": printer.typed(duty), "violated": violated })).collect()
    };
    [
        ("powers".into(), position.powers.iter().map(|act| printer.typed(act)).collect()),
        ("open_powers".into(), position.open_powers.iter().map(|power| power.text(printer)).collect()),
        ("duties".into(), duties(&position.duties)),
        ("claims".into(), duties(&position.claims)),
    ]
}
