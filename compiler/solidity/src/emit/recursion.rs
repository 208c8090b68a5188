//! Recursive predicates are kept in storage, and derived afresh when a step changes their inputs.

use eflintc_model::logic::{Polarity, Predicate, Recursion};

use super::Emitter;
use super::storage::counting;
use crate::layout::{Place, Store};
use crate::tree::{Blame, Expr, Function, Loop, Op, Stmt, Type, call, number, variable, when};

impl Emitter<'_> {
    /// Repeats `body` until it leaves the flag `changed` false.
    fn until_stable(changed: String, most_rounds: f64, blame: Blame, mut body: Vec<Stmt>) -> Stmt {
        body.insert(0, Stmt::Assign(variable(&changed), None, Expr::Bool(false)));
        let repeat = counting(changed.clone(), number(0), most_rounds, blame, body);
        Stmt::For(Box::new(Loop {
            counter: (Type::Bool, changed.clone(), Expr::Bool(true)),
            condition: variable(&changed),
            advance: Some(variable(changed)),
            ..repeat
        }))
    }

    /// The function that derives a recursive stratum.
    pub(super) fn deriver(&mut self, number: usize) -> String {
        let stratum = &self.spec.logic.strata[number];
        let kept: Vec<Predicate> =
            stratum.predicates.iter().copied().filter(|&predicate| self.layout.place(predicate).is_some()).collect();
        let first = kept[0].ty;
        self.define(format!("derive {number}"), &format!("_derive{}", self.identifiers[first].stem), |this| {
            let span = kept.iter().flat_map(|&predicate| &this.spec.logic[predicate].rules).find_map(|rule| rule.span);
            let blame = Blame {
                span,
                advice: format!(
                    "give the recursive `{}` a smaller `capacity` in eflint.toml, or its fields fewer values",
                    this.spec[first].name
                ),
            };
            this.frame.solving = (stratum.recursion != Recursion::Positive).then_some((number, Polarity::Positive));
            let (grew, mut body, mut round, mut most_rows) = (this.local("grew"), Vec::new(), Vec::new(), 0.0);
            for &predicate in &kept {
                let ty = predicate.ty;
                body.extend(this.clear(predicate.into(), blame.clone()));
                most_rows += match this.layout.place(predicate) {
                    Some(Place::Table { .. }) => this.bounds.capacity(this.job, ty) as f64,
                    _ => this.bounds.product(&this.spec[ty].leaves),
                };
                for rule in &this.spec.logic[predicate].rules {
                    round.extend(this.each_yield(ty, rule, &[], &mut |this, env| {
                        let (mut block, row, _) = this.target(ty, env);
                        let add = this
                            .write(predicate.into(), &row, Expr::Bool(true))
                            .into_iter()
                            .chain([Stmt::Assign(variable(&grew), None, Expr::Bool(true))]);
                        block.extend(when(this.read(predicate.into(), &row).negated(), add.collect()));
                        block
                    }));
                }
            }
            body.push(Self::until_stable(grew, most_rows + 1.0, blame.clone(), round));
            if this.frame.solving.is_some() {
                let rounds = crate::acyclic::rounds(this.job, this.bounds, stratum)
                    .map_err(|refusal| this.refuse(refusal))
                    .unwrap_or(0);
                let revised = this.local("revised");
                body.push(Stmt::Comment(
                    "Negations read what was assumed. Assume the result, until that gives the same result.".into(),
                ));
                kept.iter().for_each(|&predicate| body.extend(this.assume(predicate, &revised, &blame)));
                body = vec![Self::until_stable(revised, rounds as f64 + 1.0, blame, body)];
            }
            Function {
                doc: vec![format!("Works out {} and what recurses with it.", this.shown(first))],
                body,
                ..Function::default()
            }
        })
    }

    /// Makes the assumed copy of a predicate equal to the derived one, and notes if that changes it.
    fn assume(&mut self, predicate: Predicate, revised: &str, blame: &Blame) -> Vec<Stmt> {
        let (derived, assumed, leaves) =
            (Store::from(predicate), Store { predicate, assumed: true }, &self.spec[predicate.ty].leaves);
        if leaves.iter().any(|leaf| self.bounds.domain(leaf.ty).is_empty()) {
            return Vec::new();
        }
        let (at, size, mut body) = (self.local("index"), self.bounds.product(leaves), Vec::new());
        let row = self.unpack(&variable(&at), leaves, true);
        let row: Vec<_> =
            row.into_iter().zip(leaves).map(|(value, leaf)| self.named(&leaf.name, value, &mut body)).collect();
        let is_derived = self.read(derived, &row);
        let update = self.write(assumed, &row, is_derived.clone()).into_iter().chain([Stmt::Assign(
            variable(revised),
            None,
            Expr::Bool(true),
        )]);
        body.extend(when(is_derived.op(Op::NotEqual, self.read(assumed, &row)), update.collect()));
        vec![Stmt::For(Box::new(counting(at, number(size as i128), size, blame.clone(), body)))]
    }

    /// The function that evaluates a predicate's arithmetic, so that a step which makes it
    /// overflow fails, instead of leaving a state that cannot be read.
    pub(super) fn overflow_check(&mut self, predicate: Predicate) -> String {
        let ty = predicate.ty;
        self.define(format!("overflow {predicate:?}"), &format!("_try{}", self.identifiers[ty].stem), |this| {
            let mut body = Vec::new();
            for rule in this.spec.logic[predicate].rules.iter().filter(|rule| rule.may_overflow()) {
                body.extend(this.each_yield(ty, rule, &[], &mut |this, env| {
                    // The call keeps the tests around it from being removed as dead code.
                    [this.target(ty, env).0, vec![Stmt::Do(call("_fit", [number(0)]))]].concat()
                }));
            }
            Function {
                doc: vec![format!("Reverts if a rule of {} overflows.", this.shown(ty))],
                body,
                ..Function::default()
            }
        })
    }
}
