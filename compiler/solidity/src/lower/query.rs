//! Turns a conjunction into nested tests and loops, in which every test runs as early as it can.

use eflintc_model::Comparison;
use eflintc_model::logic::{Aspect, Formula, Polarity, Slot, Term};

use super::Lowering;
use super::value::{Env, Value, Wanted, solidity_type};
use crate::tree::{Expr, Function, Op, Parameter, Stmt, Type, answer, number, when};

/// Makes the code for one solution.
pub type Sink<'s, 'a> = &'s mut dyn FnMut(&mut Lowering<'a>, &Env<'_>) -> Vec<Stmt>;

pub fn equal(left: Term, right: Term) -> Formula {
    Formula::Compare(Comparison::Equal, left, right)
}

fn is_closed(formula: &Formula, env: &Env<'_>) -> bool {
    formula.free_slots().iter().all(|&slot| env.has(slot))
}

fn operator(comparison: Comparison) -> Op {
    match comparison {
        Comparison::Equal => Op::Equal,
        Comparison::NotEqual => Op::NotEqual,
        Comparison::Less => Op::Less,
        Comparison::LessOrEqual => Op::LessOrEqual,
        Comparison::Greater => Op::Greater,
        Comparison::GreaterOrEqual => Op::GreaterOrEqual,
    }
}

impl<'a> Lowering<'a> {
    /// Runs `sink` for each row that the rule yields under `body`, maybe more than once.
    pub(super) fn each(&mut self, body: &Formula, env: &Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        if is_closed(body, env) {
            return self.solve(body.conjuncts().to_vec(), env.clone(), sink);
        }
        let mut env = env.clone();
        if env.wanted == Wanted::Each {
            let mut slots = Vec::new();
            env.rule.head.iter().for_each(|term| term.for_each_slot(&mut |slot| slots.push(slot)));
            env.wanted = Wanted::ValuesOf(slots);
        }
        body.branches().into_iter().flat_map(|branch| self.solve(branch, env.clone(), sink)).collect()
    }

    /// Runs `sink` once for each solution of the conjunction.
    pub(super) fn solve(&mut self, mut rest: Vec<Formula>, mut env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let is_ready = |conjunct: &mut Formula| !matches!(conjunct, Formula::Aggregate(_)) && is_closed(conjunct, &env);
        let ready: Vec<Formula> = rest.extract_if(.., is_ready).collect();
        let condition = self.all(&ready, &mut env);
        let inner = match condition {
            Expr::Bool(false) => Vec::new(),
            _ if rest.is_empty() => sink(self, &env),
            _ => self.bind_more(rest, env, sink),
        };
        when(condition, inner)
    }

    fn all(&mut self, conjuncts: &[Formula], env: &mut Env<'_>) -> Expr {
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
    fn test(&mut self, formula: &Formula, env: &Env<'_>) -> Expr {
        match formula {
            Formula::And(parts) => self.all(parts, &mut env.clone()),
            Formula::Or(parts) => Expr::any(parts.iter().map(|part| self.test(part, env))),
            Formula::Not(inner) => self.under(Polarity::flipped, |this| this.test(inner, env)).negated(),
            Formula::Compare(comparison, left, right) => {
                match (self.term(left, env).expr, self.term(right, env).expr) {
                    (left, right) if left == right => number(0).op(operator(*comparison), number(0)),
                    (left, right) => left.op(operator(*comparison), right),
                }
            }
            Formula::InDomain(ty, term) => {
                let value = self.term(term, env);
                self.within(&value, *ty)
            }
            Formula::Atom(predicate, terms) => {
                let row = self.terms(terms, env);
                self.atom(*predicate, &row)
            }
            Formula::Exists(_, body) => self.exists(body, env),
            Formula::Aggregate(_) => self.exists(formula, env),
        }
    }

    /// Whether `body` has a solution for the slots that are not known yet.
    pub(super) fn exists(&mut self, body: &Formula, env: &Env<'_>) -> Expr {
        if is_closed(body, env) && !body.conjuncts().iter().any(|part| matches!(part, Formula::Aggregate(_))) {
            return self.test(body, env);
        }
        let wanted = format!("_any{}", self.subject(body));
        self.delegate(&wanted, body.free_slots(), Type::Bool, env, |this, env| {
            [this.each(body, &env.wanting(Wanted::First), &mut |_, _| answer(true)), answer(false)].concat()
        })
    }

    /// What a formula is about, for the name of its function.
    pub(super) fn subject(&self, formula: &Formula) -> String {
        let mut first = None;
        formula.for_each_atom(&mut |predicate, _, _| _ = first.get_or_insert(predicate));
        match first {
            Some(predicate) if predicate.aspect == Aspect::Violated => format!("{}Violated", self.stem(predicate.ty)),
            _ if matches!(formula.conjuncts(), [Formula::Aggregate(_), ..]) => "Total".into(),
            Some(predicate) => self.stem(predicate.ty).to_owned(),
            None => "Match".into(),
        }
    }

    /// Moves code with loops into a function of the known ones among `slots`, and calls it.
    pub(super) fn delegate(
        &mut self,
        wanted: &str,
        slots: Vec<Slot>,
        returns: Type,
        env: &Env<'_>,
        build: impl FnOnce(&mut Self, &Env<'_>) -> Vec<Stmt>,
    ) -> Expr {
        let known: Vec<(Slot, Value)> = slots
            .into_iter()
            .filter(|&slot| env.has(slot))
            .map(|slot| (slot, self.term(&Term::Slot(slot), env)))
            .collect();
        let helper = self.helper(wanted, |this| {
            let mut inner = env.emptied();
            let mut parameters = Vec::new();
            for (slot, mut value) in known.iter().cloned() {
                if value.expr.constant().is_none() {
                    let parameter = Parameter::new(solidity_type(value.primitive), this.local(env.name(slot)));
                    value = Value { expr: parameter.value(), argument: None, ..value };
                    parameters.push(parameter);
                }
                inner.set(slot, value);
            }
            Function::new(parameters, build(this, &inner)).returning(returns)
        });
        self.ask(
            helper,
            known.into_iter().map(|(_, value)| value.expr).filter(|expr| expr.constant().is_none()).collect(),
        )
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
        match term.slot().filter(|&slot| !env.has(slot)) {
            Some(slot) => {
                let value = self.named(env.name(slot), value, block);
                env.set(slot, value);
            }
            None => rest.insert(0, equal(term.clone(), env.extra(Some(value)))),
        }
    }
}
