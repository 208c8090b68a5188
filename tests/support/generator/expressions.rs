//! Random instances, integers and conditions.

use super::{EXTREMES, Generator, Scope, Sort, Type};

impl Generator {
    /// Adds a variable or two to `scope`, and returns them as a list.
    pub(super) fn quantify(&mut self, scope: &mut Scope) -> String {
        let mut names = Vec::new();
        for position in 0..self.pick(&[1, 1, 1, 2]) {
            let candidates = self.visible(|ty| {
                if position == 0 { ty.fields.len() <= 2 && ty.sort != Sort::Invariant } else { !ty.values.is_empty() }
            });
            let ty = self.pick(&candidates);
            names.push(format!("{}{}", self.types[ty].name, scope.len() + 1));
            scope.push((names[names.len() - 1].clone(), ty));
        }
        names.join(", ")
    }

    /// The variables and projections in `scope` whose type is `wanted`.
    pub(super) fn at_hand(&self, scope: &Scope, wanted: impl Fn(usize) -> bool) -> Vec<String> {
        let projections = scope.iter().filter(|(_, ty)| self.types[*ty].values.is_empty());
        let projections = projections.flat_map(|(name, ty)| {
            self.types[*ty].fields.iter().map(move |(field, ty)| (format!("{name}.({field})"), *ty))
        });
        scope.iter().cloned().chain(projections).filter(|(_, ty)| wanted(*ty)).map(|(text, _)| text).collect()
    }

    pub(super) fn argument(&mut self, ty: usize, scope: &Scope, depth: usize) -> String {
        let Type { name, values, is_int, .. } = self.types[ty].clone();
        let exact = self.at_hand(scope, |other| other == ty);
        let convertible = self.at_hand(scope, |other| {
            !values.is_empty() && !self.types[other].values.is_empty() && self.types[other].is_int == is_int
        });
        match self.below(20) {
            0..13 if !exact.is_empty() => self.pick(&exact),
            _ if values.is_empty() => self.instance(ty, scope, depth),
            0..15 if !convertible.is_empty() => self.pick(&convertible),
            15..18 if is_int && depth > 0 => self.integer(scope, depth),
            18 if !scope.is_empty() => format!("{name}9"),
            _ => self.pick(&values),
        }
    }

    pub(super) fn instance(&mut self, ty: usize, scope: &Scope, depth: usize) -> String {
        let Type { name, fields, .. } = self.types[ty].clone();
        let named = self.chance(0.1);
        let arguments = fields.iter().map(|(field, ty)| {
            format!("{}{}", if named { format!("{field} = ") } else { String::new() }, self.argument(*ty, scope, depth))
        });
        format!("{name}({})", arguments.collect::<Vec<_>>().join(", "))
    }

    fn integer(&mut self, scope: &Scope, depth: usize) -> String {
        let known = self.at_hand(scope, |ty| self.types[ty].is_int);
        match self.below(10) {
            0..5 if depth > 0 => format!(
                "({} {} {})",
                self.integer(scope, depth - 1),
                self.pick(&["+", "+", "-", "-", "*", "/", "%"]),
                self.integer(scope, depth - 1)
            ),
            // An aggregate over what its own rule derives is tested apart.
            5..7 if depth > 0
                && !(self.wild
                    && self.horizon == self.types.len()
                    && self.types[self.horizon - 1].sort == Sort::Fact) =>
            {
                let mut inner = scope.clone();
                let variables = self.quantify(&mut inner);
                format!(
                    "{}(Foreach {variables}: {} When {})",
                    self.pick(&["Count", "Sum", "Max", "Min"]),
                    self.integer(&inner, 0),
                    self.condition(&inner, 0)
                )
            }
            0..8 if !known.is_empty() => self.pick(&known),
            _ if self.rarely(0.08) => self.pick(&EXTREMES).into(),
            _ => self.pick(&["0", "1", "1", "2", "3", "-2"]).into(),
        }
    }

    pub(super) fn condition(&mut self, scope: &Scope, depth: usize) -> String {
        let inner = depth.saturating_sub(1);
        match self.below(if depth == 0 { 10 } else { 21 }) {
            0..7 => {
                let ty = self.horizon - 1 - self.below(self.horizon).min(self.below(self.horizon));
                let own = self.at_hand(scope, |other| other == ty);
                let instance = if !own.is_empty() && self.chance(0.6) {
                    self.pick(&own)
                } else {
                    self.instance(ty, scope, depth.min(1))
                };
                let sort = self.types[ty].sort;
                let test = match sort {
                    Sort::Duty | Sort::Invariant if self.chance(0.5) => "Violated",
                    _ => self.pick(&["", "", "Holds", "Enabled"]),
                };
                format!("{}{test}({instance})", self.pick(&["", "", "!"]))
            }
            7 => {
                let ty = self.below(self.horizon);
                format!("{} {} {}", self.argument(ty, scope, 0), self.pick(&["==", "!="]), self.argument(ty, scope, 0))
            }
            8 | 10 | 11 => format!(
                "{} {} {}",
                self.integer(scope, depth.min(1)),
                self.pick(&["==", "==", "!=", "<", "<=", ">", ">="]),
                self.integer(scope, inner)
            ),
            9 => self.pick(&["True", "True", "True", "False"]).into(),
            12..17 => format!(
                "({} {} {})",
                self.condition(scope, inner),
                self.pick(&["&&", "&&", "&&", "||", "||", "When"]),
                self.condition(scope, inner)
            ),
            17 => format!("Not({})", self.condition(scope, inner)),
            _ => {
                let mut wider = scope.clone();
                let variables = self.quantify(&mut wider);
                format!(
                    "({} {variables}: {})",
                    self.pick(&["Exists", "Exists", "Forall"]),
                    self.condition(&wider, inner)
                )
            }
        }
    }
}
