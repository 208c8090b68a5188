//! The enabled instances of an act or event. Where they are too many to list, they are described.

mod condition;

use eflintc_model::{Instance, Primitive, Printer, Row, Spec, Test, TypeId};

use crate::{Context, Error, Interpreter};

/// A field with more values is described, and so are the widest of fields that have more together.
const WIDEST_FIELD: u128 = 4096;
const MOST_COMBINATIONS: f64 = 100_000.0;
/// A description that comes to no more instances than this is listed after all.
const FEW: u128 = 64;

/// What the actor can give for one value of an act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Choice {
    Only(i64),
    /// Any value of its type between these limits, which are inclusive.
    Any {
        from: Option<i64>,
        to: Option<i64>,
    },
}

/// Many enabled instances of one act.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OpenPower {
    pub ty: TypeId,
    pub choices: Vec<Choice>,
    /// Whether further conditions can rule out some of the choices.
    pub is_conditional: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Powers {
    pub listed: Vec<Instance>,
    pub open: Vec<OpenPower>,
}

fn grouped(value: i64) -> String {
    let digits = value.unsigned_abs().to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    format!("{}{}", if value < 0 { "-" } else { "" }, groups.collect::<Vec<_>>().join(","))
}

impl Choice {
    fn covers(self, other: Self) -> bool {
        match (self, other) {
            (Self::Only(_), _) => self == other,
            (_, Self::Only(value)) => self.covers(Self::Any { from: Some(value), to: Some(value) }),
            (Self::Any { from, to }, Self::Any { from: later, to: earlier }) => {
                from <= later && to.unwrap_or(i64::MAX) >= earlier.unwrap_or(i64::MAX)
            }
        }
    }
}

impl OpenPower {
    /// `pay(Ada, Bo, amount), any amount from 48,500`
    pub fn text(&self, printer: Printer<'_>) -> String {
        let ty = &printer.spec[self.ty];
        let (mut arguments, mut ranges) = (Vec::new(), String::new());
        for (leaf, choice) in ty.leaves.iter().zip(&self.choices) {
            let limit =
                |value: i64| printer.date(leaf.ty, value).map_or_else(|| grouped(value), |date| date.to_string());
            match *choice {
                Choice::Only(value) => arguments.push(printer.value_of(leaf.ty, value)),
                Choice::Any { from, to } => {
                    arguments.push(leaf.name.to_string());
                    ranges += &format!(", any {}", leaf.name);
                    ranges.extend(from.map(|from| format!(" from {}", limit(from))));
                    ranges.extend(to.map(|to| format!(" up to {}", limit(to))));
                }
            }
        }
        let proviso = if self.is_conditional { " for which its conditions are met" } else { "" };
        format!("{}({}){ranges}{proviso}", ty.name, arguments.join(", "))
    }

    fn covers(&self, other: &Self) -> bool {
        self.is_conditional <= other.is_conditional
            && self.choices.iter().zip(&other.choices).all(|(ours, theirs)| ours.covers(*theirs))
    }

    /// The least and greatest value that can be given in a column, unless it takes any string.
    fn span(&self, spec: &Spec, column: usize) -> Option<(i64, i64)> {
        let leaf = &spec[self.ty].leaves[column];
        let endless = (leaf.primitive == Primitive::Int).then_some((i64::MIN, i64::MAX));
        match self.choices[column] {
            Choice::Only(value) => Some((value, value)),
            Choice::Any { from, to } => {
                let (low, high) = spec[leaf.ty].values().and_then(|values| values.hull()).or(endless)?;
                Some((from.unwrap_or(low).max(low), to.unwrap_or(high).min(high)))
            }
        }
    }

    /// Every instance that it stands for, if they are few.
    fn few(&self, spec: &Spec) -> Option<Vec<Instance>> {
        let spans: Vec<_> = (0..self.choices.len()).map(|column| self.span(spec, column)).collect();
        let length = |&(low, high): &(i64, i64)| if low > high { 0 } else { u128::from(high.abs_diff(low)) + 1 };
        if spans.iter().flatten().any(|span| length(span) == 0) {
            return Some(Vec::new());
        }
        let spans: Vec<(i64, i64)> = spans.into_iter().collect::<Option<_>>()?;
        let count = spans.iter().map(length).fold(1, u128::saturating_mul);
        (count <= FEW).then(|| self.instances(spans.iter().map(|&(low, high)| (low..=high).collect())))
    }

    /// Some instances: at the ends of its ranges, and with each of the `strings` of a type.
    pub fn samples(&self, spec: &Spec, strings: &dyn Fn(TypeId) -> Vec<i64>) -> Vec<Instance> {
        let each = spec[self.ty].leaves.iter().enumerate().map(|(column, leaf)| {
            let Some((low, high)) = self.span(spec, column) else { return strings(leaf.ty) };
            let ends = [low, 1.clamp(low, high), high]
                .into_iter()
                .filter(|&end| low == high || (end != i64::MIN && end != i64::MAX));
            Vec::from_iter(ends.collect::<std::collections::BTreeSet<_>>())
        });
        self.instances(each)
    }

    fn instances(&self, columns: impl Iterator<Item = Vec<i64>>) -> Vec<Instance> {
        let rows = columns.fold(vec![Row::new()], |rows, values| {
            let longer =
                rows.iter().flat_map(|row| values.iter().map(|&value| row.iter().copied().chain([value]).collect()));
            longer.take(WIDEST_FIELD as usize).collect()
        });
        rows.into_iter().map(|row| Instance { ty: self.ty, row }).collect()
    }

    /// Stands for all instances of `ty` that start with `prefix`, enabled or not.
    pub fn everything(spec: &Spec, ty: TypeId, prefix: &[i64]) -> Self {
        let choice =
            |column| prefix.get(column).map_or(Choice::Any { from: None, to: None }, |&value| Choice::Only(value));
        Self { ty, choices: (0..spec[ty].width()).map(choice).collect(), is_conditional: true }
    }

    /// The columns after the first `given` that have a finite domain too wide to go through.
    pub fn wide_columns(spec: &Spec, ty: TypeId, given: usize) -> Vec<usize> {
        let leaves = spec[ty].leaves.iter().enumerate().skip(given);
        let mut sizes: Vec<(u128, usize)> =
            leaves.filter_map(|(column, leaf)| Some((spec.size(leaf.ty)?, column))).collect();
        sizes.sort_unstable();
        let mut combinations = 1.0;
        let wide = sizes.into_iter().filter(|&(size, _)| {
            combinations *= size as f64;
            size > WIDEST_FIELD || combinations > MOST_COMBINATIONS
        });
        wide.map(|(_, column)| column).collect()
    }
}

impl Interpreter {
    /// The enabled instances of `ty` whose first values are `prefix`.
    pub fn enabled(&mut self, ty: TypeId, prefix: &[i64], context: Context<'_>) -> Result<Powers, Error> {
        let spec = self.spec().clone();
        let (mut powers, mut columns) = (Powers::default(), OpenPower::wide_columns(&spec, ty, prefix.len()));
        if columns.is_empty() {
            powers.listed = self.list_with(Some(Test::Enabled), ty, prefix, context)?;
        }
        let is_endless = |column: &usize| spec[ty].takes_new_values() && !spec[spec[ty].leaves[*column].ty].finite;
        columns.extend((prefix.len()..spec[ty].width()).filter(is_endless));
        if columns.is_empty() && !spec[ty].is_tested() {
            return Ok(powers);
        }
        self.engine.begin_phrase();
        let described = condition::describe(&mut self.engine, ty, prefix, &columns);
        for power in described.map_err(|fault| self.error(fault, context))? {
            match power.few(&spec) {
                None => powers.add_open(power),
                Some(few) => {
                    for instance in few.into_iter().filter(|instance| spec.in_domain(ty, &instance.row)) {
                        let is_enabled = self.engine.contains(spec.enabled(ty), &instance.row);
                        powers
                            .listed
                            .extend(is_enabled.map_err(|fault| self.error(fault, context))?.then_some(instance));
                    }
                }
            }
        }
        powers.listed.sort_unstable();
        powers.listed.dedup();
        powers.open.sort_unstable();
        Ok(powers)
    }
}

impl Powers {
    fn add_open(&mut self, power: OpenPower) {
        // Descriptions come sorted, so those that could cover each other are near.
        const COMPARED: usize = 32;
        let near = self.open.len().saturating_sub(COMPARED)..;
        if !self.open[near.clone()].iter().any(|known| known.covers(&power)) {
            self.open.extract_if(near, |known| power.covers(known)).for_each(drop);
            self.open.push(power);
        }
    }
}
