//! Turns a conjunction into nested tests and loops, in which every test runs as early as it can.

use eflintc_model::Comparison;
use eflintc_model::logic::{Aspect, Formula, Polarity, Slot, Term};

use super::Emitter;
use super::value::{Env, Value, solidity_type};
use crate::layout::Place;
use crate::tree::{Expr, Function, Op, Stmt, Type, call, number, variable, when};

/// Makes the code for one solution.
pub type Sink<'s, 'a> = &'s mut dyn FnMut(&mut Emitter<'a>, &Env<'_>) -> Vec<Stmt>;

pub fn equal(left: Term, right: Term) -> Formula {
    Formula::Compare(Comparison::Equal, left, right)
}

pub fn answer(truth: bool) -> Vec<Stmt> {
    vec![Stmt::Return(Some(Expr::Bool(truth)))]
}

impl<'a> Emitter<'a> {
    /// Runs `sink` for each solution of `body`, maybe more than once.
    pub(super) fn each(&mut self, body: &Formula, env: &Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        if body.free_slots().iter().all(|&slot| env.get(slot).is_some()) {
            return self.solve(body.conjuncts().to_vec(), env.clone(), sink);
        }
        body.branches().into_iter().flat_map(|branch| self.solve(branch, env.clone(), sink)).collect()
    }

    /// Runs `sink` once for each solution of the conjunction.
    pub(super) fn solve(&mut self, mut rest: Vec<Formula>, mut env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let mut all_taken = true;
        let is_ready = |conjunct: &mut Formula| {
            let has_inputs = !matches!(conjunct, Formula::Aggregate(_))
                && conjunct.free_slots().iter().all(|&slot| env.get(slot).is_some());
            all_taken &= has_inputs;
            has_inputs && (all_taken || !self.spec.logic.must_wait(env.rule, conjunct))
        };
        let ready: Vec<Formula> = rest.extract_if(.., is_ready).collect();
        let condition = self.all(&ready, &mut env);
        let inner = match condition {
            Expr::Bool(false) => Vec::new(),
            _ if rest.is_empty() => sink(self, &env),
            _ => self.bind_more(rest, env, sink),
        };
        when(condition, inner)
    }

    pub(super) fn all(&mut self, conjuncts: &[Formula], env: &mut Env<'_>) -> Expr {
        let mut condition = Expr::Bool(true);
        for conjunct in conjuncts {
            if condition != Expr::Bool(false) {
                condition = condition.and(self.test(conjunct, env));
            }
            match conjunct {
                Formula::InDomain(ty, term) => env.prove(term, *ty),
                Formula::Atom(predicate, terms) if predicate.aspect != Aspect::Valid => {
                    terms.iter().zip(&self.spec[predicate.ty].leaves).for_each(|(term, leaf)| env.prove(term, leaf.ty));
                }
                _ => {}
            }
        }
        condition
    }

    /// A formula whose free slots are all known.
    pub(super) fn test(&mut self, formula: &Formula, env: &Env<'_>) -> Expr {
        match formula {
            Formula::And(parts) => self.all(parts, &mut env.clone()),
            Formula::Or(parts) => Expr::any(parts.iter().map(|part| self.test(part, env)).collect::<Vec<_>>()),
            Formula::Not(inner) => self.under(Polarity::flipped, |this| this.test(inner, env)).negated(),
            Formula::Compare(op, left, right) => {
                let op = match op {
                    Comparison::Equal => Op::Equal,
                    Comparison::NotEqual => Op::NotEqual,
                    Comparison::Less => Op::Less,
                    Comparison::LessOrEqual => Op::LessOrEqual,
                    Comparison::Greater => Op::Greater,
                    Comparison::GreaterOrEqual => Op::GreaterOrEqual,
                };
                match (self.term(left, env).expr, self.term(right, env).expr) {
                    (left @ Expr::Variable(_), right) if left == right => number(0).op(op, number(0)),
                    (left, right) => left.op(op, right),
                }
            }
            Formula::InDomain(ty, term) => {
                let value = self.term(term, env);
                self.within(&value, *ty)
            }
            Formula::Atom(predicate, terms) => {
                let row = self.terms(terms, env);
                // The arguments are computed first, even if the answer does not depend on them.
                let computed = row
                    .iter()
                    .filter(|value| value.expr.may_overflow())
                    .map(|value| call("_fits", [value.expr.clone()]));
                Expr::all(computed).and(self.atom(*predicate, &row))
            }
            Formula::Exists(slots, body) => {
                if let Formula::Atom(predicate, terms) = &**body
                    && let Some(Place::Table { variable, .. }) =
                        self.stored(*predicate).and_then(|store| self.layout.place(store))
                    && terms.iter().map(Term::slot).eq(slots.iter().copied().map(Some))
                {
                    return self.table_length(variable).op(Op::NotEqual, number(0));
                }
                self.exists(body, env)
            }
            Formula::Aggregate(_) => self.exists(formula, env),
        }
    }

    /// Whether `body` has a solution for the slots that are not known yet.
    pub(super) fn exists(&mut self, body: &Formula, env: &Env<'_>) -> Expr {
        if body.free_slots().iter().all(|&slot| env.get(slot).is_some())
            && !body.conjuncts().iter().any(|part| matches!(part, Formula::Aggregate(_)))
        {
            return self.test(body, env);
        }
        self.delegate("Exists", body.free_slots(), Type::Bool, env, |this, env| {
            [this.each(body, env, &mut |_, _| answer(true)), answer(false)].concat()
        })
    }

    /// Moves code with loops into a function of the known ones among `slots`, and calls it.
    pub(super) fn delegate(
        &mut self,
        suffix: &str,
        slots: Vec<Slot>,
        returns: Type,
        env: &Env<'_>,
        build: impl FnOnce(&mut Self, &Env<'_>) -> Vec<Stmt>,
    ) -> Expr {
        let known: Vec<(Slot, Value)> = slots
            .into_iter()
            .filter(|&slot| env.get(slot).is_some())
            .map(|slot| (slot, self.term(&Term::Slot(slot), env)))
            .collect();
        let name = self.helper(suffix, |this| {
            let (mut inner, mut parameters) = (Env::new(env.rule, &[]), Vec::new());
            for (slot, mut value) in known.iter().cloned() {
                if value.expr.constant().is_none() {
                    parameters.push((solidity_type(value.primitive), this.local(env.name(slot))));
                    value.expr = variable(&parameters[parameters.len() - 1].1);
                }
                inner.set(slot, value);
            }
            Function { parameters, returns: Some(returns), body: build(this, &inner), ..Function::default() }
        });
        self.call_or_constant(
            name,
            known.into_iter().map(|(_, value)| value.expr).filter(|expr| expr.constant().is_none()).collect(),
        )
    }

    pub(super) fn call_or_constant(&self, name: String, arguments: Vec<Expr>) -> Expr {
        let code = self.functions.get(&name).map(|function| {
            function.body.iter().filter(|statement| !matches!(statement, Stmt::Comment(_))).collect::<Vec<_>>()
        });
        match code.as_deref() {
            Some([Stmt::Return(Some(constant @ Expr::Bool(_)))]) if !arguments.iter().any(Expr::may_overflow) => {
                constant.clone()
            }
            _ => Expr::Call(name, arguments),
        }
    }

    /// Gives a value to a slot, or else requires the term to equal it.
    pub(super) fn receive(
        &mut self,
        term: &Term,
        value: Value,
        env: &mut Env<'_>,
        rest: &mut Vec<Formula>,
        block: &mut Vec<Stmt>,
    ) {
        match term.slot().filter(|&slot| env.get(slot).is_none()) {
            Some(slot) => {
                let value = self.named(env.name(slot), value, block);
                env.set(slot, value);
            }
            // Arithmetic waits for the tests that keep its operands in range.
            None if matches!(term, Term::Arithmetic(..)) => rest.push(equal(term.clone(), env.extra(value))),
            None => rest.insert(0, equal(term.clone(), env.extra(value))),
        }
    }
}
