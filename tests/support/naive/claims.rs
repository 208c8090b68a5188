//! Evaluates again what a line of an explanation claims.

use eflintc_interp::Claim;
use eflintc_model::expr::{Clause, VarId};
use eflintc_model::{Change, Row, TypeId};

use super::{Bindings, Halt, Naive};

impl Naive {
    /// The cited clause, its bindings, and the free variables that those leave open.
    fn cited(
        &self,
        cited: Option<(TypeId, usize)>,
        given: &[(VarId, Row)],
    ) -> Result<(&Clause, Bindings, Vec<VarId>), Halt> {
        let clause = cited.map(|(ty, position)| &self.spec[ty].clauses[position]).ok_or(Halt::Undecided)?;
        let mut bindings = vec![Row::new(); clause.variables.len()];
        given.iter().for_each(|(variable, row)| bindings[variable.0] = row.clone());
        Ok((
            clause,
            bindings,
            clause.free.iter().copied().filter(|free| given.iter().all(|bound| bound.0 != *free)).collect(),
        ))
    }

    /// An error when the claim rests on missing input, or says nothing that can be evaluated.
    pub fn confirms(&self, claim: &Claim) -> Result<bool, Halt> {
        let world = self.world();
        Ok(match claim {
            Claim::Test { test, instance, truth } => world.test(*test, instance)? == *truth,
            Claim::Stated { instance, change, .. } => {
                self.stated.get(instance).copied()
                    == (*change != Change::Obfuscate).then_some(*change == Change::Create)
            }
            Claim::Clause { clause, bindings, truth } => {
                let (clause, bindings, open) = self.cited(*clause, bindings)?;
                world.some(clause, &open, &clause.body, true, &bindings)? == *truth
            }
            Claim::Yields { clause, bindings, instance, truth } => {
                let (clause, bindings, open) = self.cited(*clause, bindings)?;
                world.values(clause, &open, &clause.body, &bindings)?.contains(&instance.row) == *truth
            }
            Claim::Part { clause, position, bindings, truth } => {
                let ((clause, bindings, _), mut parts) = (self.cited(*clause, bindings)?, Vec::new());
                clause.body.walk(&mut |part| parts.push(part));
                match world.truth(clause, parts[*position], &bindings) {
                    Err(Halt::NoValue) => truth.is_none(),
                    value => Some(value?) == *truth,
                }
            }
            Claim::Missing(instance) => world.holds(instance) == Err(Halt::Missing),
            Claim::Remark => return Err(Halt::Undecided),
        })
    }
}
