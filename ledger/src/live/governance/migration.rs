//! How the facts of one interpretation become those of its successor.
//!
//! A type that keeps its name and fields keeps its facts. For any other, a migration says what to
//! state: it is eFLINT in which each old type `t` is a plain fact `old-t`, and `denied-t` has what
//! was stated false of it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write as _;

use eflintc_driver::{Clock, Manifest};
use eflintc_model::logic::Term;
use eflintc_model::{Change, Instance, Operand, Phrase, Primitive, Program, Spec, StatementKind, Symbols, TypeId};
use eflintc_syntax::Diagnostic;

use crate::live::Version;
use crate::{Agreement, Error, Result, Stage};

#[derive(Clone, Debug)]
pub struct Migration {
    /// The new program, with the old types declared after it.
    pub(crate) program: Program,
    pub(crate) phrases: Vec<Phrase>,
    /// For each old type, the new one that keeps its facts.
    pub(crate) kept: BTreeMap<TypeId, TypeId>,
    /// For each old type and truth that the migration reads, where it finds those facts.
    pub(crate) read: BTreeMap<(TypeId, Change), TypeId>,
}

/// `old-rent`, or `[old-article 6]`.
fn prefixed(prefix: &str, name: &str) -> String {
    let opening = name.len() - name.trim_start_matches(['[', '<']).len();
    format!("{}{prefix}-{}", &name[..opening], &name[opening..])
}

/// The type of `new` that has the same name, and the same fields all the way down.
pub(crate) fn counterpart(old: &Spec, id: TypeId, new: &Spec) -> Option<TypeId> {
    let found = new.find(&old[id].name)?;
    let (was, is) = (old[id].fields(), new[found].fields());
    let same_fields = was.len() == is.len()
        && was.iter().zip(is).all(|(was, is)| was.name == is.name && counterpart(old, was.ty, new) == Some(is.ty));
    (same_fields && old[id].primitive() == new[found].primitive()).then_some(found)
}

/// The old types whose values stand for moments, if the new clock counts those in another unit.
fn recounted(predecessor: &Version, new: &Spec, manifest: &Manifest) -> BTreeSet<TypeId> {
    let clocks = predecessor.codec.clock().zip(Clock::of(new, manifest).ok().flatten());
    clocks
        .filter(|(was, is)| was.unit != is.unit)
        .map(|(was, _)| was.moments(&predecessor.stage.spec))
        .unwrap_or_default()
}

/// Breaches that have been dated would begin a second time.
fn refuse_turning_back(predecessor: &Version, new: &Spec, manifest: &Manifest) -> Result<()> {
    match predecessor.codec.clock().zip(Clock::of(new, manifest).ok().flatten()) {
        Some((was, is)) if is.offset < was.offset => Err(Error::refused(
            "an amendment cannot give the clock an `offset` further west, since its time would go back",
        )),
        _ => Ok(()),
    }
}

/// Every old type is infinite here, so that a variable ranges over what was stated.
fn old_declarations(old: &Spec) -> String {
    let (mut text, mut placeholders) = (String::new(), BTreeSet::new());
    for ((_, ty), prefix) in old.types().flat_map(|ty| [(ty, "old"), (ty, "denied")]) {
        let identity = match ty.primitive() {
            Some(Primitive::Int) => "Int".into(),
            Some(Primitive::Text) => "String".into(),
            None => format!(
                "({})",
                ty.fields().iter().map(|field| prefixed("old", &field.name)).collect::<Vec<_>>().join(" * ")
            ),
        };
        let _ = writeln!(text, "Fact {} Identified by {identity}", prefixed(prefix, &ty.name));
        placeholders.extend(
            ty.fields()
                .iter()
                .filter(|field| field.name != old[field.ty].name)
                .map(|field| (&field.name, &old[field.ty].name)),
        );
    }
    placeholders.into_iter().for_each(|(field, ty)| {
        _ = writeln!(text, "Placeholder {} For {}", prefixed("old", field), prefixed("old", ty))
    });
    text
}

impl Migration {
    /// Also widens the successor's bounds to whatever the predecessor could come to hold, so that
    /// no step taken in the meantime can keep its state from fitting.
    pub(crate) fn new(predecessor: &Version, agreement: &mut Agreement, stage: &mut Stage, text: &str) -> Result<Self> {
        let (old, new) = (&predecessor.stage.spec, stage.spec.clone());
        refuse_turning_back(predecessor, &new, &agreement.manifest)?;
        predecessor.codec.map.names.iter().for_each(|name| _ = agreement.program.checker.intern(name));
        let mut program = agreement.program.clone();
        if let Some((_, clash)) = old.types().find(|(_, ty)| {
            ["old", "denied"].iter().any(|prefix| program.checker.resolve(&prefixed(prefix, &ty.name)).is_some())
        }) {
            return Err(Error::refused(format!(
                "an amendment cannot declare `old-{0}` or `denied-{0}`, which stand for the facts that it takes over",
                clash.name
            )));
        }
        program.extend("<the old types>", &old_declarations(old))?;
        let (phrases, _) = program.extend("migration.eflint", text)?;
        // Strings of the migration keep their numbers in the successor.
        (agreement.program.symbols().len()..program.symbols().len())
            .for_each(|symbol| _ = agreement.program.checker.intern(program.symbols().text(symbol as i64)));
        let clock = Clock::of(&new, &agreement.manifest).ok().flatten().map(|clock| clock.fact);
        let kept = old.types().filter_map(|(id, _)| Some((id, counterpart(old, id, &new)?)));
        let recounted = recounted(predecessor, &new, &agreement.manifest);
        let kept = kept
            .filter(|&(id, kept)| {
                Some(kept) != clock && !old[id].leaves.iter().any(|leaf| recounted.contains(&leaf.ty))
            })
            .collect();
        let mut migration = Self { program, phrases, kept, read: BTreeMap::new() };
        let surveyed = migration.survey(predecessor, stage).and_then(|()| migration.refuse_time(predecessor, clock));
        surveyed.map_err(|error| error.within(&migration.program.sources))?;

        for (id, abi) in predecessor.codec.types().filter(|(_, abi)| abi.stores.contains(&true)) {
            match (migration.kept.get(&id), new.find(&abi.name)) {
                (Some(&kept), _) => {
                    stage.usage.initial.extend([(kept, Change::Create), (kept, Change::Terminate)]);
                    let peak = stage.usage.peaks.entry(kept).or_default();
                    *peak = (*peak).max(abi.capacity.unwrap_or(0).div_ceil(2) as usize);
                }
                (None, Some(changed))
                    if Some(changed) != clock && !migration.read.contains_key(&(id, Change::Create)) =>
                {
                    let what = match counterpart(old, id, &new) {
                        Some(_) => format!("`{}` has moments, and the unit of the clock has", abi.name),
                        None => format!("the fields of `{}` have", abi.name),
                    };
                    let error =
                        Diagnostic::error(new[changed].span, format!("{what} changed, so its facts need a migration"));
                    let help = format!(
                        "give `--migration FILE`, with statements that make the new facts from `{}`",
                        prefixed("old", &abi.name)
                    );
                    return Err(Error::from(error.with_help(help)).within(&agreement.program.sources));
                }
                _ => {}
            }
        }
        for (&old_id, &new_id) in &migration.kept {
            stage
                .usage
                .strings
                .extend(migration.old_strings(predecessor, old_id).into_iter().map(|symbol| (new_id, symbol)));
        }
        Ok(migration)
    }

    /// Gives its strings the numbers that they have in the successor.
    pub(crate) fn number_like(&mut self, symbols: &Symbols) {
        (self.program.symbols().len()..symbols.len())
            .for_each(|symbol| _ = self.program.checker.intern(symbols.text(symbol as i64)));
    }

    /// The parties confirm the carried state at different times, so it cannot depend on the time.
    fn refuse_time(&self, predecessor: &Version, clock: Option<TypeId>) -> Result<()> {
        let old = predecessor.codec.clock().and_then(|clock| self.read.get(&(clock.fact, Change::Create)));
        let (spec, is_clock) = (self.program.spec(), |ty: TypeId| Some(ty) == clock || Some(&ty) == old);
        for statement in self.phrases.iter().flat_map(|phrase| &phrase.statements) {
            let mut read = Vec::new();
            if let Operand::Clause(clause) = &statement.operand {
                spec.query(clause, false)?.rule.body.for_each_atom(&mut |predicate, _, _| read.push(predicate));
            }
            if spec.footprint(read).iter().map(|read| read.ty).chain(statement.target()).any(is_clock) {
                let error = Diagnostic::error(statement.span, "a migration cannot read or state the clock");
                return Err(error.with_help("write the date itself, as in `2027-03-01`").into());
            }
        }
        Ok(())
    }

    /// The strings that an old atomic type can have, as the successor numbers them.
    fn old_strings(&self, predecessor: &Version, ty: TypeId) -> Vec<i64> {
        let is_text = predecessor.stage.spec[ty].primitive() == Some(Primitive::Text);
        let domain = if is_text { predecessor.codec.domain(ty) } else { Default::default() };
        domain
            .iter()
            .filter_map(|symbol| self.program.symbols().find(predecessor.context().symbols.text(symbol)))
            .collect()
    }

    /// Notes what the migration reads, and what it can state.
    fn survey(&mut self, predecessor: &Version, stage: &mut Stage) -> Result<()> {
        let (old, spec) = (&predecessor.stage.spec, self.program.spec().clone());
        let sides = old.types().flat_map(|(id, ty)| {
            [("old", Change::Create), ("denied", Change::Terminate)]
                .map(|(prefix, change)| (prefixed(prefix, &ty.name), (id, change)))
        });
        let origins: BTreeMap<TypeId, (TypeId, Change)> =
            sides.filter_map(|(name, origin)| Some((spec.find(&name)?, origin))).collect();
        for phrase in &self.phrases {
            let is_plain = |statement: &eflintc_model::Statement| {
                matches!(statement.kind, StatementKind::State(_))
                    && statement.target().is_some_and(|ty| ty.index() < stage.spec.types().len())
            };
            if phrase.declares() || !phrase.statements.iter().all(is_plain) {
                return Err(Diagnostic::error(
                    phrase.span,
                    "a migration can only state facts of the new types, with `+`, `-` and `~`",
                )
                .into());
            }
            for (statement, target) in
                phrase.statements.iter().filter_map(|statement| Some((statement, statement.target()?)))
            {
                stage.usage.initial.extend([(target, Change::Create), (target, Change::Terminate)]);
                let leaves = || spec[target].leaves.iter().map(|leaf| (leaf.ty, leaf.primitive == Primitive::Text));
                match &statement.operand {
                    Operand::Clause(clause) => {
                        let rule = spec.query(clause, false)?.rule;
                        rule.body.for_each_atom(&mut |predicate, _, _| {
                            self.read.extend(origins.get(&predicate.ty).map(|&origin| (origin, predicate.ty)))
                        });
                        for ((leaf, _), term) in leaves().zip(&rule.head).filter(|((_, is_text), _)| *is_text) {
                            let strings = match (term, term.slot().and_then(|slot| rule.slots[slot].ty)) {
                                (Term::Text(symbol), _) => vec![*symbol],
                                (_, Some(source)) => match (origins.get(&source), spec[source].values()) {
                                    (Some(&(origin, _)), _) => self.old_strings(predecessor, origin),
                                    (None, Some(values)) => values.iter().collect(),
                                    (None, None) => old
                                        .find(&spec[source].name)
                                        .map(|origin| self.old_strings(predecessor, origin))
                                        .unwrap_or_default(),
                                },
                                _ => Vec::new(),
                            };
                            stage.usage.strings.extend(strings.into_iter().map(|symbol| (leaf, symbol)));
                        }
                    }
                    Operand::Ground(Instance { row, .. }) => stage.usage.strings.extend(
                        leaves()
                            .zip(row)
                            .filter(|((_, is_text), _)| *is_text)
                            .map(|((leaf, _), &symbol)| (leaf, symbol)),
                    ),
                    Operand::Pattern(..) => {}
                }
            }
        }
        Ok(())
    }
}
