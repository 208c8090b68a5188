//! Recursive predicates are kept in storage, and derived afresh when a step changes their inputs.

use eflintc_model::logic::{Polarity, Predicate, Recursion, Rule};

use super::value::Wanted;
use super::{Lowering, Purpose};
use crate::plan::impact::head_may_overflow;
use crate::plan::layout::{Place, Store};
use crate::plan::{acyclic, defaults};
use crate::tree::{Advance, Blame, Expr, Function, FunctionId, Loop, Op, Stmt, Type, number, variable, when};

fn raise(flag: &str) -> Stmt {
    Stmt::Assign(variable(flag), None, Expr::Bool(true))
}

/// Repeats `body` until it leaves the flag `changed` false.
fn until_stable(changed: String, most_rounds: f64, blame: Blame, mut body: Vec<Stmt>) -> Stmt {
    body.insert(0, Stmt::Assign(variable(&changed), None, Expr::Bool(false)));
    let condition = variable(&changed);
    let counter = (Type::Bool, changed, Expr::Bool(true));
    Loop { counter, condition, advance: Advance::Nothing, body, most_rounds, once: false, blame, scan: None }.into()
}

impl Lowering<'_> {
    /// The function that derives a recursive stratum.
    pub(super) fn deriver(&mut self, number: usize) -> FunctionId {
        let stratum = &self.spec.logic.strata[number];
        let kept: Vec<Predicate> =
            stratum.predicates.iter().copied().filter(|&predicate| self.layout.place(predicate).is_some()).collect();
        let first = kept[0].ty;
        self.define(Purpose::Derive(number), format!("_derive{}", self.stem(first)), |this| {
            let span = kept.iter().flat_map(|&predicate| &this.spec.logic[predicate].rules).find_map(|rule| rule.span);
            let name = &this.spec[first].name;
            let advice =
                format!("give the recursive `{name}` a smaller `capacity` in eflint.toml, or its fields fewer values");
            let blame = Blame { span, advice };
            let is_positive = stratum.recursion == Recursion::Positive;
            this.scope.solving = (!is_positive).then_some((number, Polarity::Positive));
            let body = match (!is_positive).then(|| acyclic::rounds(this.plan, stratum)) {
                None => this.least_model(&kept, this.rules_of(&kept), &blame),
                Some(Ok(rounds)) => this.alternating(&kept, rounds, blame),
                Some(Err(refusal)) => match defaults::firm_rules(this.plan, stratum) {
                    Some(firm) => this.with_defaults(&kept, firm, &blame),
                    None => {
                        this.refuse(refusal);
                        Vec::new()
                    }
                },
            };
            let doc = format!("Works out {} and what recurses with it.", this.shown(first));
            Function { span, ..Function::new(Vec::new(), body).documented([doc]) }
        })
    }

    fn rules_of(&self, kept: &[Predicate]) -> Vec<(Predicate, Rule)> {
        let each = kept
            .iter()
            .flat_map(|&predicate| self.spec.logic[predicate].rules.iter().map(move |rule| (predicate, rule.clone())));
        each.collect()
    }

    /// For rules by which no instance depends on its own denial.
    fn alternating(&mut self, kept: &[Predicate], rounds: u64, blame: Blame) -> Vec<Stmt> {
        let mut body = self.least_model(kept, self.rules_of(kept), &blame);
        let revised = self.local("revised");
        body.push(Stmt::Comment(
            "Negations read what was assumed. Assume the result, until that gives the same result.".into(),
        ));
        kept.iter().for_each(|&predicate| body.extend(self.assume(predicate, &revised, &blame)));
        vec![until_stable(revised, rounds as f64 + 1.0, blame, body)]
    }

    fn with_defaults(&mut self, kept: &[Predicate], firm: Vec<(Predicate, Rule)>, blame: &Blame) -> Vec<Stmt> {
        let mut body = self.least_model(kept, firm, blame);
        body.push(Stmt::Comment(
            "That is what holds without the defaults. Their conditions read it as it is now.".into(),
        ));
        for &predicate in kept {
            let assumed = Store { predicate, assumed: true };
            body.extend(self.clear(assumed, blame.clone()));
            body.extend(self.scan(predicate.into(), &[], &[], blame.clone(), &mut |this, row, _| {
                Vec::from_iter(this.write(assumed, &row, Expr::Bool(true)))
            }));
        }
        body.push(self.saturation(kept, self.rules_of(kept), blame));
        body
    }

    /// Empties the stores of `kept`, and applies `rules` until nothing is added.
    fn least_model(&mut self, kept: &[Predicate], rules: Vec<(Predicate, Rule)>, blame: &Blame) -> Vec<Stmt> {
        let mut body: Vec<Stmt> =
            kept.iter().flat_map(|&predicate| self.clear(predicate.into(), blame.clone())).collect();
        body.push(self.saturation(kept, rules, blame));
        body
    }

    fn saturation(&mut self, kept: &[Predicate], rules: Vec<(Predicate, Rule)>, blame: &Blame) -> Stmt {
        let grew = self.local("grew");
        let most_rows = kept.iter().map(|&predicate| match self.layout.place(predicate) {
            Some(Place::Table { .. }) => self.bounds.capacity(self.spec, predicate.ty) as f64,
            _ => self.bounds.product(&self.spec[predicate.ty].leaves),
        });
        let mut reads_itself = false;
        for (_, rule) in &rules {
            rule.body.for_each_atom(&mut |read, _, polarity| {
                reads_itself |= polarity == Polarity::Positive
                    && self.spec.recurse_together(read.ty, kept[0].ty)
                    && !read.is_stated();
            });
        }
        let most_rounds = if reads_itself { most_rows.sum::<f64>() + 1.0 } else { 2.0 };
        let round = rules.iter().flat_map(|(predicate, rule)| {
            self.each_yield(predicate.ty, rule, &[], Wanted::Each, &mut |this, env| {
                let mut block = Vec::new();
                let row = this.fitting_head(predicate.ty, env, &mut block);
                let add = this.write((*predicate).into(), &row, Expr::Bool(true)).into_iter().chain([raise(&grew)]);
                block.extend(when(this.read((*predicate).into(), &row).negated(), add.collect()));
                block
            })
        });
        let round = round.collect();
        until_stable(grew, most_rounds, blame.clone(), round)
    }

    /// Makes the assumed copy of a predicate equal to the derived one, and notes if that changes it.
    fn assume(&mut self, predicate: Predicate, revised: &str, blame: &Blame) -> Vec<Stmt> {
        let leaves = &self.spec[predicate.ty].leaves;
        if leaves.iter().any(|leaf| self.bounds.domain(leaf.ty).is_empty()) {
            return Vec::new();
        }
        let (index, size) = (self.local("index"), self.bounds.product(leaves));
        let mut body = Vec::new();
        let row = self.unpack(&variable(&index), leaves, true);
        let row: Vec<_> =
            row.into_iter().zip(leaves).map(|(value, leaf)| self.named(&leaf.name, value, &mut body)).collect();
        let assumed = Store { predicate, assumed: true };
        let is_derived = self.read(predicate.into(), &row);
        let update = self.write(assumed, &row, is_derived.clone()).into_iter().chain([raise(revised)]);
        body.extend(when(is_derived.op(Op::NotEqual, self.read(assumed, &row)), update.collect()));
        vec![Loop::counting(index, number(size as i128), size, blame.clone(), body).into()]
    }

    /// The function that reverts if a rule of `predicate` yields an integer beyond 64 bits.
    pub(super) fn fit_check(&mut self, predicate: Predicate) -> FunctionId {
        let ty = predicate.ty;
        self.define(Purpose::RequireFit(predicate), format!("_require{}Fits", self.stem(ty)), |this| {
            let rules = this.spec.logic[predicate].rules.iter().filter(|rule| head_may_overflow(rule));
            let body = rules.flat_map(|rule| {
                this.each_yield(ty, rule, &[], Wanted::Each, &mut |this, env| {
                    let mut block = Vec::new();
                    this.fitting_head(ty, env, &mut block);
                    block
                })
            });
            Function::new(Vec::new(), body.collect())
                .documented([format!("Reverts if a rule of {} overflows.", this.shown(ty))])
        })
    }
}
