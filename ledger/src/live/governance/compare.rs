//! Where two readings differ: in their clauses, on past steps, and on the duties of the moment.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::Clock;
use eflintc_interp::{Context, ErrorKind, Interpreter, Options, Outcome, Request};
use eflintc_model::{Change, Instance, Kind, Printer, Program, Shape, Type};
use eflintc_syntax::visible;
use serde::Serialize;

use crate::live::governance::carry::translate;
use crate::live::governance::migration::counterpart;
use crate::live::history::{Observer, Occasion, Scene};
use crate::live::{Carried, History, Ledger, Version, Voters};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Difference {
    /// `None` for the state as it is now.
    pub step: Option<u64>,
    pub subject: String,
    pub in_force: String,
    pub other: String,
}

/// Judges the same history under another program, which starts from the same facts.
pub(crate) struct Shadow {
    program: Program,
    interpreter: Option<Interpreter>,
    /// Where it has terms of its own. Otherwise its clock counts as the one in force does.
    clock: Option<Clock>,
    steps: u64,
    /// The interpretation being followed, and how many of its strings are known here.
    learned: (usize, usize),
    pub differences: Vec<Difference>,
}

fn violations(outcome: &Outcome, printer: Printer<'_>) -> String {
    let texts: BTreeSet<String> = outcome
        .violations
        .iter()
        .map(|violation| format!("{} {}", violation.kind.name(), printer.short(&violation.instance)))
        .collect();
    if texts.is_empty() { "no violation".into() } else { format!("violates {}", Vec::from_iter(texts).join(", ")) }
}

fn duties(interpreter: &mut Interpreter, program: &Program) -> Result<BTreeMap<String, &'static str>> {
    let held = match interpreter.duties(program.into()) {
        // Too many to list, but those that are violated are known.
        Err(error) if error.kind == ErrorKind::Limit => {
            interpreter.violated().into_iter().map(|duty| (duty, true)).collect()
        }
        held => held.map_err(|error| Error::from(error).within(&program.sources))?,
    };
    let invariants = interpreter
        .violated()
        .into_iter()
        .filter(|instance| program.spec()[instance.ty].kind == Kind::Invariant)
        .map(|invariant| (invariant, true));
    Ok(held
        .into_iter()
        .chain(invariants)
        .map(|(duty, violated)| (program.printer().short(&duty), if violated { "is violated" } else { "holds" }))
        .collect())
}

/// The duties that hold or are violated in one state and not in the other.
pub(crate) fn duty_differences(
    ours: (&mut Interpreter, &Program),
    theirs: (&mut Interpreter, &Program),
) -> Result<Vec<Difference>> {
    let (ours, theirs) = (duties(ours.0, ours.1)?, duties(theirs.0, theirs.1)?);
    let standing = |duties: &BTreeMap<String, &str>, duty: &String| {
        duties.get(duty).copied().unwrap_or("is not outstanding").to_owned()
    };
    let differing = ours
        .keys()
        .chain(theirs.keys())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .filter(|duty| ours.get(*duty) != theirs.get(*duty));
    Ok(differing
        .map(|duty| Difference {
            step: None,
            subject: duty.clone(),
            in_force: standing(&ours, duty),
            other: standing(&theirs, duty),
        })
        .collect())
}

impl Shadow {
    pub fn new(program: Program) -> Self {
        Self { program, interpreter: None, clock: None, steps: 0, learned: (0, 0), differences: Vec::new() }
    }

    fn translated(&self, version: &Version, instance: &Instance) -> Option<Instance> {
        let (old, new) = (&version.stage.spec, self.program.spec());
        translate(
            instance,
            (old, version.context().symbols),
            counterpart(old, instance.ty, new)?,
            self.program.symbols(),
        )
        .filter(|moved| new.in_domain(moved.ty, &moved.row))
    }

    fn learn_names(&mut self, scene: &Scene<'_>) {
        let (symbols, first) =
            (scene.version.context().symbols, if self.learned.0 == scene.number { self.learned.1 } else { 0 });
        (first..symbols.len()).for_each(|symbol| _ = self.program.checker.intern(symbols.text(symbol as i64)));
        self.learned = (scene.number, symbols.len());
    }

    /// Moves its own clock to `tick`, if it has one. Returns what that violates.
    fn follow_clock(&mut self, version: &Version, tick: i64) -> Option<String> {
        let theirs = version.codec.clock()?;
        let tick =
            self.clock.filter(|own| own.unit != theirs.unit).map_or(tick, |own| own.tick_at(theirs.start_of(tick)));
        let clock = counterpart(&version.stage.spec, theirs.fact, self.program.spec());
        let clock = clock.filter(|&clock| self.program.spec()[clock].kind == Kind::Var)?;
        Some(match self.interpreter.as_mut()?.set_time(clock, tick, (&self.program).into()) {
            Ok(outcome) => violations(&outcome, self.program.printer()),
            Err(error) => format!("is refused: {error}"),
        })
    }

    fn note(&mut self, subject: String, in_force: String, other: String) {
        self.differences.extend((in_force != other).then_some(Difference {
            step: Some(self.steps),
            subject,
            in_force,
            other,
        }));
    }

    /// Adds where the two differ on the duties that hold now.
    pub fn finish(mut self, history: &mut History) -> Result<Vec<Difference>> {
        let (version, interpreter) = history.parts();
        if let Some(shadow) = &mut self.interpreter {
            self.differences
                .extend(duty_differences((interpreter, &version.agreement.program), (shadow, &self.program))?);
        }
        Ok(self.differences)
    }
}

impl Observer for Shadow {
    fn needs_time(&self) -> bool {
        false
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        let version = scene.version;
        let clock = version.codec.clock();
        self.learn_names(scene);
        match occasion {
            Occasion::Tick { tick } => {
                let other = self.follow_clock(version, *tick).unwrap_or_else(|| "has no such clock".into());
                let in_force = violations(outcome, version.printer());
                if !outcome.violations.is_empty() || other.starts_with("violates") {
                    self.note(
                        format!("the time until {}", clock.map(|clock| clock.written(*tick)).unwrap_or_default()),
                        in_force,
                        other,
                    );
                }
            }
            Occasion::Opening(carried) => {
                // From an amendment it takes only what the migration adds, and keeps its own state.
                let kept: BTreeSet<&Instance> =
                    carried.iter().flat_map(|carried| &carried.kept).map(|(_, new)| new).collect();
                let added = scene.interpreter.stated().into_iter().filter(|(_, instance)| {
                    !kept.contains(instance) && clock.is_none_or(|clock| clock.fact != instance.ty)
                });
                let added = added.filter_map(|(change, instance)| Some((change, self.translated(version, &instance)?)));
                let stated: Vec<(Change, Instance)> =
                    self.interpreter.iter().flat_map(Interpreter::stated).chain(added).collect();
                let interpreter = Interpreter::with_state(
                    self.program.spec().clone(),
                    &stated,
                    Options::default(),
                    (&self.program).into(),
                );
                let interpreter = interpreter.map_err(|error| Error::from(error).within(&self.program.sources))?;
                self.interpreter = Some(interpreter);
                clock.and_then(|clock| self.follow_clock(version, clock.tick_at(scene.place.time)));
            }
            Occasion::Step { .. } => {
                self.steps += 1;
                let requests = outcome.requests.iter().map(|request| {
                    match (request, self.translated(version, request.instance())?) {
                        (Request::State(change, _), moved) => Some(Request::State(*change, moved)),
                        (Request::Trigger(_), moved) => {
                            self.program.spec()[moved.ty].kind.is_transition().then_some(Request::Trigger(moved))
                        }
                    }
                });
                let (requests, context) = (requests.collect::<Option<Vec<_>>>(), Context::from(&self.program));
                let other = match requests
                    .zip(self.interpreter.as_mut())
                    .map(|(requests, interpreter)| interpreter.step(requests, context))
                {
                    None => "cannot be expressed".into(),
                    Some(Err(error)) => format!("is refused: {error}"),
                    Some(Ok(Outcome { missing: Some(_), .. })) => "needs input that is missing".into(),
                    Some(Ok(outcome)) => violations(&outcome, self.program.printer()),
                };
                self.note(
                    Request::phrase(&outcome.requests, version.printer()),
                    violations(outcome, version.printer()),
                    other,
                );
            }
            _ => {}
        }
        Ok(())
    }
}

/// What an amendment would change, if it came into force now.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Preview {
    /// For each type that differs, and for the manifest: lines that start with `-` or `+`.
    pub clauses: BTreeMap<String, Vec<String>>,
    pub kept: usize,
    pub migrated: Vec<String>,
    pub dropped: Vec<String>,
    pub accounts: BTreeMap<String, alloy::primitives::Address>,
    pub differences: Vec<Difference>,
    /// The parties who would vote on the amendments after this one.
    pub voters: Vec<String>,
}

/// What a type is, a line for each thing, whatever the layout of its source.
fn outline(ty: &Type, program: &Program) -> BTreeSet<String> {
    let identity = match &ty.shape {
        Shape::Atomic { primitive, values: None } => format!("{primitive:?}").replace("Text", "String"),
        Shape::Atomic { primitive: eflintc_model::Primitive::Int, values: Some(values) } => values
            .ranges()
            .iter()
            .map(|(low, high)| if low == high { low.to_string() } else { format!("{low}..{high}") })
            .collect::<Vec<_>>()
            .join(", "),
        Shape::Atomic { primitive, values: Some(values) } => Vec::from_iter(
            values.iter().map(|value| program.printer().value(*primitive, value)).collect::<BTreeSet<_>>(),
        )
        .join(", "),
        Shape::Product(fields) => {
            let each = fields.iter().map(|field| {
                if field.name == program.spec()[field.ty].name {
                    field.name.to_string()
                } else {
                    format!("{} ({})", field.name, program.spec()[field.ty].name)
                }
            });
            each.collect::<Vec<_>>().join(" * ")
        }
    };
    let heading = format!(
        "{}{:?} of {}",
        if ty.open { "Open " } else { "" },
        ty.kind,
        if identity.is_empty() { "nothing" } else { &identity }
    );
    ty.clauses
        .iter()
        .map(|clause| format!("{} {}", clause.role.keyword(), visible(&program.sources.excerpt(clause.span()))))
        .chain([heading])
        .collect()
}

fn outlines(version: &Version) -> BTreeMap<String, BTreeSet<String>> {
    let (program, manifest) = (&version.agreement.program, &version.agreement.manifest);
    let settings =
        manifest.file.iter().flat_map(|&file| program.sources.file(file).text.lines()).map(|line| visible(line.trim()));
    let settings = settings.filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    program
        .spec()
        .types()
        .map(|(id, ty)| {
            let wording = version.speaker().given_wording(id).map(|wording| format!("Worded as: {wording}"));
            (ty.name.to_string(), outline(ty, program).into_iter().chain(wording).collect())
        })
        .chain([("eflint.toml".into(), settings)])
        .collect()
}

impl Preview {
    /// Replays the agreement up to the latest block. Returns that history too, and what would be carried.
    pub fn new(ledger: &Ledger, versions: Vec<Version>, new: &Version) -> Result<(Self, History, Carried)> {
        let replay = || {
            let mut history = History::new(versions.clone(), false)?.brief();
            let mut shadow = Shadow { clock: new.codec.clock(), ..Shadow::new(new.agreement.program.clone()) };
            let header = history.read_to(ledger, None, &mut shadow)?;
            history.trusted().map(|()| (history, shadow, header))
        };
        let (mut history, mut shadow, header) = ledger.node.carefully(replay, |_| false)?;
        let clocks = history.version().codec.clock().zip(new.codec.clock());
        if clocks.is_some_and(|(was, is)| was.unit != is.unit) {
            shadow.differences = vec![Difference {
                step: None,
                subject: "the history".into(),
                in_force: "has its times in one unit".into(),
                other: "counts in another, so its steps are not compared".into(),
            }];
        }
        let mut new = new.clone();
        let (carried, new) = (history.carry_to(&mut new)?, &new);
        history.check_tokens_stay(new, &carried)?;
        let (before, after) = (outlines(history.version()), outlines(new));
        let changed =
            before.keys().chain(after.keys()).filter(|name| before.get(*name) != after.get(*name)).map(|name| {
                let (was, is) =
                    (before.get(name).cloned().unwrap_or_default(), after.get(name).cloned().unwrap_or_default());
                (
                    name.clone(),
                    was.difference(&is)
                        .map(|line| format!("- {line}"))
                        .chain(is.difference(&was).map(|line| format!("+ {line}")))
                        .collect(),
                )
            });
        let mut successor = new.interpreter(&carried.stated, Options::default())?;
        if let Some(clock) = new.codec.clock() {
            let now = clock.tick_at(header.timestamp.to());
            successor.set_time(clock.fact, now, new.context()).map_err(|error| new.failure(error))?;
        }
        let (old, interpreter) = history.parts();
        shadow
            .differences
            .extend(duty_differences((interpreter, &old.agreement.program), (&mut successor, &new.agreement.program))?);
        let preview = Self {
            clauses: changed.collect(),
            kept: carried
                .stated
                .iter()
                .filter(|(change, instance)| new.codec.keeps(*change, instance))
                .count()
                .saturating_sub(carried.migrated.iter().filter(|text| text.starts_with('+')).count()),
            migrated: carried.migrated.clone(),
            dropped: carried.dropped_lines(),
            accounts: new
                .record
                .accounts()
                .into_iter()
                .map(|(party, account)| (new.codec.map.party_name(party), account))
                .collect(),
            differences: shadow.differences,
            voters: Voters::of(ledger, new, &carried.accounts, Some(history.version()))?.names(&new.codec.map),
        };
        Ok((preview, history, carried))
    }
}
