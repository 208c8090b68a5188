//! Replacing strings in statements that have been checked.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Checker;
use crate::expr::{Expr, ExprKind, Ty};
use crate::{Operand, Phrase, Primitive, TypeId};

type Spelling = fn(&str) -> Option<String>;

/// How the strings of some types are spelled.
#[derive(Debug)]
pub(super) struct Orthography {
    types: BTreeSet<TypeId>,
    spelling: Spelling,
}

impl Checker {
    /// Has [`Self::respell`] done to all that a program is extended with from now on, goals too.
    pub fn keep_spelling(&mut self, types: BTreeSet<TypeId>, spelling: Spelling) {
        self.orthography = Some(Arc::new(Orthography { types, spelling }));
    }

    pub(crate) fn respell_as_kept(&mut self, phrases: &mut [Phrase]) {
        if let Some(kept) = self.orthography.clone() {
            self.respell(phrases, &|ty| kept.types.contains(&ty), kept.spelling);
        }
    }

    /// Gives another spelling to the strings that `phrases` have for the types that are `wanted`,
    /// and to those that have no type.
    pub fn respell(&mut self, phrases: &mut [Phrase], wanted: &dyn Fn(TypeId) -> bool, spelling: Spelling) {
        let mut spec = self.spec.clone();
        for phrase in phrases {
            spec = phrase.spec.clone().unwrap_or(spec);
            for statement in &mut phrase.statements {
                match &mut statement.operand {
                    Operand::Ground(instance) => {
                        let values = spec[instance.ty].leaves.iter().zip(&mut instance.row);
                        let strings = values.filter(|(leaf, _)| leaf.primitive == Primitive::Text && wanted(leaf.ty));
                        strings.for_each(|(_, symbol)| self.respell_symbol(symbol, spelling));
                    }
                    Operand::Clause(clause) => self.respell_in(&mut clause.body, wanted, spelling),
                    Operand::Pattern(..) => {}
                }
            }
        }
    }

    fn respell_symbol(&mut self, symbol: &mut i64, spelling: Spelling) {
        if let Some(text) = spelling(self.symbols.text(*symbol)) {
            *symbol = self.intern(&text);
        }
    }

    fn respell_in(&mut self, expr: &mut Expr, wanted: &dyn Fn(TypeId) -> bool, spelling: Spelling) {
        use ExprKind::*;
        let is_other_type = expr.ty.instance().is_some_and(|ty| !wanted(ty));
        let operands: Vec<&mut Expr> = match &mut expr.kind {
            Literal(symbol) if expr.ty == Ty::Value(Primitive::Text) => return self.respell_symbol(symbol, spelling),
            Bool(_) | Literal(_) | Variable(_) => return,
            Build(list) => list.iter_mut().filter(|part| !is_other_type || !matches!(part.kind, Literal(_))).collect(),
            And(list) | Or(list) => list.iter_mut().collect(),
            Field(only, _) | Unwrap(only) | Not(only) | Test(_, only) => vec![only],
            Exists(_, only) | Forall(_, only) | Aggregate(_, _, only) => vec![only],
            Arithmetic(_, left, right) | Compare(_, left, right) | When(left, right) => vec![left, right],
        };
        operands.into_iter().for_each(|operand| self.respell_in(operand, wanted, spelling));
    }
}
