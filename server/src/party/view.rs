//! Where a party stands, in words.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::Access;
use eflintc_driver::wording::{Speaker, capitalised};
use eflintc_interp::{Choice, Context, Detail, Interpreter, OpenPower, Position, Powers};
use eflintc_ledger::live::Told;
use eflintc_model::{ClauseRole, Instance, Kind, Spec, Test, TypeId};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Asked, Role, form};

pub(super) const USUAL_ROWS: usize = 20;
const MOST_ROWS: usize = 1000;
/// How far ahead a deadline is looked for where no clause plainly gives it, and through how many breaches.
const HORIZON_SECONDS: i64 = 20 * 366 * 86_400;
const MOST_STOPS: usize = 200;

/// An agreement in some state.
pub struct Subject<'a> {
    pub speaker: Speaker<'a>,
    pub interpreter: &'a mut Interpreter,
    pub access: &'a Access,
}

/// One line of a list.
#[derive(Clone, Default, Serialize)]
struct Row {
    sentence: String,
    about: String,
    /// For a duty: the last day, or moment, on which it can be met.
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    in_breach: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reasons: Vec<String>,
    /// For an act: what its form starts with.
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<Vec<Option<String>>>,
    #[serde(skip)]
    breach: Option<Instance>,
}

/// All that one role sees. It takes long for a party with thousands of duties, so it is kept while they search.
#[derive(Default)]
pub struct Standing {
    lists: BTreeMap<&'static str, Vec<Row>>,
    forms: Vec<Value>,
    /// The names of what could not be listed in full.
    unlisted: BTreeSet<String>,
}

/// The first values of an act if `party` can be its actor.
fn actor(speaker: Speaker<'_>, id: TypeId, party: &str) -> Option<Vec<i64>> {
    let (spec, ty) = (speaker.spec, &speaker.spec[id]);
    let field = ty.fields().first().filter(|_| ty.kind.is_act())?;
    let name = &*spec[field.ty].name;
    let whole = party.strip_prefix(name).and_then(|rest| rest.strip_prefix('(')?.strip_suffix(')'));
    let values: Vec<&str> = match (field.columns.len(), whole) {
        (0, _) => return (party == name).then(Vec::new),
        (2.., Some(values)) => values.split(", ").map(|value| value.trim_matches('"')).collect(),
        (2.., None) if speaker.has_whole_parties() => return None,
        _ => vec![party],
    };
    let each =
        ty.leaves.iter().zip(values).map(|(leaf, text)| Position::value_of(text, leaf.primitive, speaker.symbols));
    each.collect::<Option<Vec<i64>>>().filter(|start| spec.in_domain(id, start))
}

/// The listed parties of an agreement that has no accounts.
fn parties(speaker: Speaker<'_>) -> BTreeSet<String> {
    const MOST_OF_A_TYPE: usize = 100;
    let spec: &Spec = speaker.spec;
    let values = |ty: TypeId| spec[ty].values().into_iter().flat_map(|values| values.iter().take(MOST_OF_A_TYPE));
    let with_parties = spec.types().filter(|(_, ty)| ty.kind.is_act() || ty.kind == Kind::Duty);
    let fields = with_parties.flat_map(|(_, ty)| ty.fields().iter().take(if ty.kind == Kind::Duty { 2 } else { 1 }));
    let names = fields.flat_map(|field| match &spec[field.ty].leaves[..] {
        [] => vec![spec[field.ty].name.to_string()],
        leaves @ [_, _, ..] if speaker.has_whole_parties() => {
            let rows = leaves.iter().fold(vec![Vec::new()], |rows, leaf| {
                let longer = rows.iter().flat_map(|row| {
                    values(leaf.ty)
                        .map(move |value| [&row[..], &[speaker.printer().value(leaf.primitive, value)]].concat())
                });
                longer.take(MOST_OF_A_TYPE).collect()
            });
            rows.iter().map(|row| format!("{}({})", spec[field.ty].name, row.join(", "))).collect()
        }
        [leaf, ..] => values(leaf.ty).map(|value| form::entry(speaker, leaf.ty, value)).collect(),
    });
    names.collect()
}

impl Subject<'_> {
    fn context(&self) -> Context<'_> {
        Context { sources: self.speaker.sources, symbols: self.speaker.symbols }
    }

    pub fn listed_parties(&self) -> BTreeSet<String> {
        parties(self.speaker)
    }

    fn row(&self, ty: TypeId, sentence: &str) -> Row {
        Row { sentence: capitalised(sentence), about: self.speaker.spec[ty].name.to_string(), ..Row::default() }
    }

    fn list(&mut self, ty: TypeId, standing: &mut Standing) -> Vec<Instance> {
        let context = Context { sources: self.speaker.sources, symbols: self.speaker.symbols };
        self.interpreter.list(Test::Holds, ty, context).unwrap_or_else(|_| {
            standing.unlisted.insert(self.speaker.name(ty));
            Vec::new()
        })
    }

    /// `is_offered` says whether the type can be triggered or stated at all.
    pub fn standing(&mut self, role: &Role, is_offered: &dyn Fn(TypeId) -> bool) -> Standing {
        let mut standing = Standing::default();
        self.add_duties(role, &mut standing);
        self.add_facts(&mut standing);
        let speaker = self.speaker;
        for (id, ty) in speaker.spec.types().filter(|(id, _)| is_offered(*id) && !self.access.internal.contains(id)) {
            let start = match role {
                Role::Party(party) => actor(speaker, id, party),
                Role::Recorder
                    if ty.kind == Kind::Event || self.access.statable.contains(&id) && !ty.kind.is_transition() =>
                {
                    Some(Vec::new())
                }
                _ => None,
            };
            if let Some(start) = start.filter(|_| ty.span.is_some()) {
                let mut form = form::form(speaker, id, self.access.admits.get(&id).copied());
                form["fixed"] = json!(form::entries(speaker, id, start.iter().copied().map(Choice::Only)));
                standing.forms.push(form);
                if ty.kind.is_act() {
                    self.add_powers(id, &start, &mut standing);
                }
            }
        }
        standing
    }

    fn add_powers(&mut self, id: TypeId, start: &[i64], standing: &mut Standing) {
        let speaker = self.speaker;
        let context = Context { sources: speaker.sources, symbols: speaker.symbols };
        let Powers { listed, open } = self.interpreter.enabled(id, start, context).unwrap_or_else(|_| Powers {
            listed: Vec::new(),
            open: vec![OpenPower::everything(speaker.spec, id, start)],
        });
        let described = listed.iter().map(|act| OpenPower {
            ty: id,
            choices: act.row.iter().copied().map(Choice::Only).collect(),
            is_conditional: false,
        });
        let rows = open.into_iter().chain(described).map(|power| Row {
            values: Some(form::entries(speaker, id, power.choices.iter().copied())),
            ..self.row(id, &speaker.power(&power))
        });
        standing.lists.entry("may").or_default().extend(rows);
    }

    fn add_duties(&mut self, role: &Role, standing: &mut Standing) {
        let speaker = self.speaker;
        let violated = self.interpreter.violated();
        let mut duties = Vec::new();
        for (id, ty) in speaker.spec.types().filter(|(_, ty)| ty.kind == Kind::Duty) {
            duties.extend(self.list(id, standing));
            // A condition is tried only on values that are on record, and can be true of others.
            let mut open =
                ty.fields().iter().filter(|field| ty.has(ClauseRole::HoldsWhen) && !speaker.spec[field.ty].finite);
            if open.any(|field| self.list(field.ty, standing).is_empty()) {
                standing.unlisted.insert(speaker.name(id));
            }
        }
        let side = |duty: &Instance| match role {
            Role::Party(party) if speaker.is_party(party, 0, duty) => Some("must"),
            Role::Party(party) => speaker.is_party(party, 1, duty).then_some("owed"),
            Role::Recorder | Role::Onlooker => Some("duties"),
        };
        let mut ahead = None;
        let mut rows = Vec::new();
        for (list, duty) in duties.iter().filter_map(|duty| Some((side(duty)?, duty))) {
            let in_breach = violated.binary_search(duty).is_ok();
            let deadline = speaker
                .deadline(duty)
                .or_else(|| ahead.get_or_insert_with(|| self.deadlines_ahead()).get(duty).copied());
            let by = speaker.wording.clock.zip(deadline).map(|(clock, tick)| clock.written_end(tick));
            let row = Row {
                by,
                in_breach,
                breach: in_breach.then(|| duty.clone()),
                ..self.row(duty.ty, &speaker.sentence(duty))
            };
            rows.push(((!in_breach, deadline.unwrap_or(i64::MAX)), list, row));
        }
        rows.sort_by_key(|(urgency, ..)| *urgency);
        rows.into_iter().for_each(|(_, list, row)| standing.lists.entry(list).or_default().push(row));
        let broken = violated.into_iter().filter(|instance| speaker.spec[instance.ty].kind == Kind::Invariant);
        let broken = broken.map(|rule| Row { in_breach: true, ..self.row(rule.ty, &speaker.breach(&rule)) });
        standing.lists.entry("facts").or_default().extend(broken);
    }

    /// For each duty that time alone would breach: the tick before that.
    fn deadlines_ahead(&self) -> BTreeMap<Instance, i64> {
        let (mut future, mut deadlines) = (self.interpreter.clone(), BTreeMap::new());
        let Some((clock, now)) = self.speaker.wording.clock.and_then(|clock| Some((clock, future.time(clock.fact)?)))
        else {
            return deadlines;
        };
        let horizon = now.saturating_add(HORIZON_SECONDS / clock.unit.seconds());
        for (tick, outcome) in
            std::iter::from_fn(|| future.advance(clock.fact, horizon, self.context()).ok()?).take(MOST_STOPS)
        {
            deadlines.extend(outcome.violations.into_iter().map(|violation| (violation.instance, tick - 1)));
        }
        deadlines
    }

    fn add_facts(&mut self, standing: &mut Standing) {
        let speaker = self.speaker;
        let clock = speaker.wording.clock.map(|clock| clock.fact);
        let is_fact = |kind: Kind| matches!(kind, Kind::Fact | Kind::Var | Kind::Function | Kind::Bool);
        for (id, _) in
            speaker.spec.types().filter(|(id, ty)| is_fact(ty.kind) && ty.span.is_some() && Some(*id) != clock)
        {
            let facts = self.list(id, standing);
            standing
                .lists
                .entry("facts")
                .or_default()
                .extend(facts.iter().map(|fact| self.row(id, &speaker.sentence(fact))));
        }
    }

    /// The part of `standing` and of what has been `told` that is asked for.
    pub fn view(&mut self, standing: &Standing, role: &Role, told: &[Told], asked: &Asked) -> Value {
        let (speaker, most) = (self.speaker, asked.rows.unwrap_or(USUAL_ROWS).min(MOST_ROWS));
        let search = asked.search.to_lowercase();
        let matches = |sentence: &str| {
            search.is_empty() || {
                let sentence = sentence.to_lowercase();
                search.split_whitespace().all(|word| sentence.contains(word))
            }
        };
        let mut lists = serde_json::Map::new();
        for name in ["must", "owed", "may", "duties", "facts"] {
            let all = standing.lists.get(name).map_or(&[][..], Vec::as_slice);
            let found = Vec::from_iter(all.iter().filter(|row| matches(&row.sentence)));
            let rows = found.iter().take(most).map(|&row| Row { reasons: self.why_in_breach(row), ..row.clone() });
            lists.insert(name.into(), json!({ "rows": Vec::from_iter(rows), "found": found.len(), "all": all.len() }));
        }
        let concerns = |told: &&Told| !matches!(role, Role::Party(party) if !told.parties.is_empty() && !told.parties.contains(party));
        let all = Vec::from_iter(told.iter().rev().filter(concerns));
        let found =
            Vec::from_iter(all.iter().filter(|told| {
                matches(&told.sentence) || told.breaches.iter().any(|breach| matches(&breach.sentence))
            }));
        lists.insert(
            "history".into(),
            json!({ "rows": found[..found.len().min(most)], "found": found.len(), "all": all.len() }),
        );
        let declared = speaker.spec.types().filter(|(_, ty)| ty.span.is_some());
        let now = speaker.wording.clock.and_then(|clock| Some(clock.written(self.interpreter.time(clock.fact)?)));
        json!({
            "party": if let Role::Party(party) = role { Some(party) } else { None },
            "is_recorder": *role == Role::Recorder,
            "now": now,
            "lists": lists,
            "forms": standing.forms,
            "unlisted": standing.unlisted,
            "provisions": serde_json::Map::from_iter(declared.map(|(id, ty)| (ty.name.to_string(), json!(speaker.provision(id))))),
        })
    }

    fn why_in_breach(&mut self, row: &Row) -> Vec<String> {
        row.breach.iter().flat_map(|breach| self.why(Test::Violated, breach)).collect()
    }

    pub fn why(&mut self, test: Test, instance: &Instance) -> Vec<String> {
        let context = Context { sources: self.speaker.sources, symbols: self.speaker.symbols };
        let why = self.interpreter.explain(test, instance, Detail::BRIEF, context);
        why.iter().flat_map(|why| self.speaker.reasons(why)).map(|reason| capitalised(&reason)).collect()
    }
}
