//! Gives variables their values, in the order that the plan chooses.

use eflintc_model::logic::{Aggregate, Aspect, Formula, Interval, Polarity, Predicate, Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Kind, Leaf, TypeId};
use eflintc_syntax::Diagnostic;

use super::Lowering;
use super::query::{Sink, equal};
use super::tally::Kept;
use super::value::{Env, Value, Wanted, arithmetic, exprs, solidity_type};
use crate::plan::order::{FEW_CANDIDATES, Move, Situation, independent};
use crate::tree::{Blame, Expr, Loop, Op, Stmt, Type, call, number, variable, when};

/// No loop that ends within a transaction has more rounds.
const MOST_ROUNDS: f64 = (1_u64 << 24) as f64;

impl<'a> Lowering<'a> {
    pub(super) fn bind_more(&mut self, mut rest: Vec<Formula>, mut env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let situation = Situation {
            plan: self.plan,
            has_value: &|slot| env.has(slot),
            stored: &|predicate| self.stored(predicate),
        };
        let next = situation.next_move(&rest);
        if !matches!(next, Some((_, Move::Equate { .. })))
            && let Some(block) = self.without_loop(&rest, &env, sink)
        {
            return block;
        }
        let Some((position, next)) = next else { return self.over_alternatives(rest, env, sink) };
        let (slot, value) = match (next, rest[position].clone()) {
            (Move::Equate { pattern, known }, _) => {
                let target = self.term(&known, &env);
                self.invert(&pattern, target, &env)
            }
            (_, Formula::Aggregate(aggregate)) => (aggregate.result, self.aggregate(&aggregate, &env)),
            (_, Formula::InDomain(ty, term)) => return self.over_domain(ty, &term, rest, env, sink),
            (_, Formula::Atom(predicate, terms)) => {
                return self.over_atom(predicate, &terms, position, rest, env, sink);
            }
            _ => return self.over_alternatives(rest, env, sink),
        };
        rest.remove(position);
        let mut block = Vec::new();
        self.receive(&Term::Slot(slot), value, &mut env, &mut rest, &mut block);
        block.extend(self.solve(rest, env, sink));
        block
    }

    /// Reads a running total in place of `rest`, or asks apart about those conjuncts of which one solution is enough.
    fn without_loop(&mut self, rest: &[Formula], env: &Env<'_>, sink: Sink<'_, 'a>) -> Option<Vec<Stmt>> {
        let wanted = match &env.wanted {
            Wanted::Each => return None,
            Wanted::Total(term) => {
                let Kept { guard, total } = self.kept(rest, term.as_ref(), true, env)?;
                let mut env = env.clone();
                env.kept = Some(total);
                return Some(when(guard, sink(self, &env)));
            }
            Wanted::First => &[][..],
            Wanted::ValuesOf(slots) => slots,
        };
        let (apart, others) = independent(rest, wanted, &|slot| env.has(slot))?;
        let is_true = match self.kept(&apart, None, false, env) {
            Some(Kept { guard, total }) => guard.and(total.expr.op(Op::NotEqual, number(0))),
            None if others.is_empty() && env.wanted == Wanted::First => return None,
            None => self.exists(&Formula::And(apart), env),
        };
        Some(when(is_true, self.solve(others, env.clone(), sink)))
    }

    /// Solves `pattern == target` for its unknown slot.
    fn invert(&mut self, pattern: &Term, target: Value, env: &Env<'_>) -> (Slot, Value) {
        let Term::Arithmetic(op, left, right) = pattern else { return (pattern.slot().unwrap_or_default(), target) };
        let (unknown, known) = if env.knows(left) { (right, left) } else { (left, right) };
        let known = self.term(known, env);
        let solved = match op {
            Arithmetic::Add => arithmetic(Arithmetic::Subtract, target, known),
            _ if env.knows(left) => arithmetic(Arithmetic::Subtract, known, target),
            _ => arithmetic(Arithmetic::Add, target, known),
        };
        let solved = self.exact(solved, env);
        self.invert(unknown, solved, env)
    }

    fn aggregate(&mut self, aggregate: &Aggregate, env: &Env<'_>) -> Value {
        let Aggregate { op, body, term, result, .. } = aggregate;
        let mut slots = Formula::Aggregate(Box::new(aggregate.clone())).free_slots();
        slots.retain(|slot| slot != result);
        let (verb, adds_up) = match op {
            Aggregation::Count => ("count", true),
            Aggregation::Sum => ("sum", true),
            Aggregation::Max => ("max", false),
            Aggregation::Min => ("min", false),
        };
        // A value of which only its range matters, which grows with each place that adds to the total.
        let mut extent = Value::integer(number(0), Interval::new(0, 0));
        let total = self.delegate(&format!("_{verb}{}", self.subject(body)), slots, Type::Int, env, |this, env| {
            let (total, found) = (this.local("total"), this.local("found"));
            let mut accumulate = |this: &mut Self, env: &Env<'_>| {
                let value = env.kept.clone().unwrap_or_else(|| this.term(term, env));
                let rounds = if adds_up { env.rounds.min(MOST_ROUNDS) as i64 } else { 1 };
                let times = Value::integer(variable(&total), Interval::new(0, rounds));
                extent =
                    arithmetic(Arithmetic::Add, extent.clone(), arithmetic(Arithmetic::Multiply, times, value.clone()));
                match op {
                    Aggregation::Count | Aggregation::Sum => {
                        vec![Stmt::Assign(variable(&total), Some(Op::Add), value.expr)]
                    }
                    Aggregation::Max => this.keep_extreme(value, Op::Greater, &total, &found),
                    Aggregation::Min => this.keep_extreme(value, Op::Less, &total, &found),
                }
            };
            let wanted = match op {
                Aggregation::Count => Wanted::Total(None),
                Aggregation::Sum => Wanted::Total(Some(term.clone())),
                Aggregation::Max | Aggregation::Min => Wanted::Each,
            };
            let gather = this.under(
                |_| Polarity::Either,
                |this| this.solve(body.conjuncts().to_vec(), env.wanting(wanted), &mut accumulate),
            );
            if let [Stmt::Assign(_, Some(Op::Add), only)] = &gather[..] {
                return vec![Stmt::Return(Some(only.clone()))];
            }
            let start =
                vec![Stmt::Let(Type::Int, total.clone(), number(0)), Stmt::Let(Type::Bool, found, Expr::Bool(false))];
            [start, gather, vec![Stmt::Return(Some(variable(total)))]].concat()
        });
        self.exact(Value { expr: total, ..extent }, env)
    }

    fn keep_extreme(&mut self, value: Value, beats: Op, total: &str, found: &str) -> Vec<Stmt> {
        let mut block = Vec::new();
        let value = self.named("term", value, &mut block).expr;
        let replaces = variable(found).negated().op(Op::Or, value.clone().op(beats, variable(total)));
        block.extend(when(replaces, vec![Stmt::Assign(variable(total), None, value)]));
        block.push(Stmt::Assign(variable(found), None, Expr::Bool(true)));
        block
    }

    fn blame(&self, env: &Env<'_>, ty: TypeId) -> Blame {
        let name = &self.spec[ty].name;
        let advice = match self.spec[ty].primitive() {
            Some(_) => format!("give `{name}` fewer values; it has {}", self.bounds.domain(ty).len()),
            None => format!("give `{name}` a `capacity` in eflint.toml, or its fields fewer values"),
        };
        Blame { span: env.rule.span.or(self.spec[ty].span), advice }
    }

    /// Tries every value of `ty` for `term`.
    fn over_domain(
        &mut self,
        ty: TypeId,
        term: &Term,
        mut rest: Vec<Formula>,
        mut env: Env<'_>,
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let (values, leaf) = (self.plan.candidates(ty, term, &rest), &self.spec[ty].leaves[0]);
        let Some((low, high)) = values.hull() else { return Vec::new() };
        let blame = self.blame(&env, ty);
        let is_contiguous = values.ranges().len() == 1;
        let rounds = values.len() as f64;
        let counter =
            self.local(if is_contiguous { term.slot().map_or("given", |slot| env.name(slot)) } else { "rank" });
        let value = match values.only() {
            Some(only) => self.constant(leaf.primitive, only),
            None if is_contiguous => Value::new(variable(&counter), leaf.primitive, values.clone()),
            None => self.unrank(variable(&counter), leaf),
        };
        let mut body = Vec::new();
        self.receive(term, value, &mut env, &mut rest, &mut body);
        env.rounds *= rounds;
        body.extend(self.solve(rest, env, sink));
        if low == high {
            return body;
        }
        let mut repeat = Loop::counting(counter.clone(), number(values.len() as i128), rounds, blame, body);
        if is_contiguous {
            repeat.condition = variable(&counter).op(Op::LessOrEqual, self.constant(leaf.primitive, high).expr);
            repeat.counter = (solidity_type(leaf.primitive), counter, self.constant(leaf.primitive, low).expr);
        }
        vec![repeat.into()]
    }

    /// Goes through the rows of the atom at `position`, once the columns that this needs have values.
    fn over_atom(
        &mut self,
        predicate: Predicate,
        terms: &[Term],
        position: usize,
        mut rest: Vec<Formula>,
        mut env: Env<'_>,
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let (ty, store) = (predicate.ty, self.stored(predicate));
        if store.is_none() && predicate.aspect == Aspect::Violated && self.spec[ty].kind == Kind::Duty {
            // Only a duty that holds can be violated, and those are cheaper to find.
            let holds = Formula::Atom(self.spec.holds(ty), terms.to_vec());
            rest.retain(|conjunct| *conjunct != holds);
            rest.insert(0, holds);
            return self.over_atom(self.spec.holds(ty), terms, 0, rest, env, sink);
        }
        let leaves = &self.spec[ty].leaves;
        let known: Vec<bool> = terms.iter().map(|term| env.knows(term)).collect();
        let unknown = || (0..terms.len()).filter(|&column| !known[column]);
        let needed = match store {
            Some(store) if self.layout.place(store).is_none() => return Vec::new(),
            Some(store) => self.plan.scan_key(store, &known),
            None if self.bounds.product(unknown().map(|column| &leaves[column])) <= FEW_CANDIDATES => {
                (0..terms.len()).collect()
            }
            None => Vec::new(),
        };
        let Some(column) = unknown().find(|column| needed.contains(column)) else {
            rest.remove(position);
            let given =
                if store.is_some() { (0..terms.len()).map(|column| needed.contains(&column)).collect() } else { known };
            return self.over_rows(predicate, terms, &given, &rest, &env, sink);
        };
        // The atom stays, with a slot for this column, to be dealt with inside the loop.
        let mut pinned = terms.to_vec();
        if terms[column].slot().is_none() {
            pinned[column] = env.extra(None);
            rest[position] = Formula::Atom(predicate, pinned.clone());
            rest.push(equal(terms[column].clone(), pinned[column].clone()));
        }
        self.over_domain(leaves[column].ty, &pinned[column], rest, env, sink)
    }

    /// Looks up the rows of `predicate` that have the `given` ones of `terms`.
    fn over_rows(
        &mut self,
        predicate: Predicate,
        terms: &[Term],
        given: &[bool],
        rest: &[Formula],
        env: &Env<'_>,
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let ty = &self.spec[predicate.ty];
        let columns = |wanted: bool| -> (Vec<Term>, Vec<&Leaf>) {
            let all = terms.iter().cloned().zip(&ty.leaves).zip(given);
            all.filter(|(_, given)| **given == wanted).map(|(column, _)| column).unzip()
        };
        let (given_terms, given_leaves) = columns(true);
        let (found_terms, found_leaves) = columns(false);
        let inputs = self.terms(&given_terms, env);
        let guard = self.all_within(inputs.iter().zip(given_leaves));
        if guard == Expr::Bool(false) || found_leaves.iter().any(|leaf| self.bounds.domain(leaf.ty).is_empty()) {
            return Vec::new();
        }
        let mut visit = |this: &mut Self, row: Vec<Value>, rounds: f64| {
            let (mut env, mut rest, mut body) = (env.clone(), rest.to_vec(), Vec::new());
            found_terms
                .iter()
                .zip(row)
                .for_each(|(term, value)| this.receive(term, value, &mut env, &mut rest, &mut body));
            env.rounds *= rounds;
            [body, this.solve(rest, env, sink)].concat()
        };
        let blame = self.blame(env, predicate.ty);
        if let Some(store) = self.stored(predicate) {
            let key: Vec<usize> = (0..given.len()).filter(|&column| given[column]).collect();
            return when(guard, self.scan(store, &key, &inputs, blame, &mut visit));
        }
        let (lister, most) = self.lister(predicate, given);
        let list = self.local(&format!("{} list", ty.name));
        let blame = Blame { advice: format!("tighten the bounds of what `{}` is derived from", ty.name), ..blame };
        let repeat = self.scan_list(&list, &found_leaves, most, blame, &mut visit);
        when(guard, vec![Stmt::Let(Type::Instances, list, call(lister, exprs(&inputs))), repeat])
    }

    /// The last resort, when values can only come from an `Or`: each alternative in turn, without
    /// the solutions of those before it.
    fn over_alternatives(&mut self, mut rest: Vec<Formula>, env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let position = rest.iter().position(|conjunct| matches!(conjunct, Formula::Or(_)));
        let Some(Formula::Or(parts)) = position.map(|position| rest.remove(position)) else {
            let error = Diagnostic::error(env.rule.span, "a contract cannot list the values of a variable here");
            self.refuse(error.with_help("give the variable's type a finite domain"));
            return Vec::new();
        };
        let each = parts.iter().enumerate().flat_map(|(position, part)| {
            let earlier = parts[..position].iter().cloned().map(Formula::negated);
            let conjuncts = part.conjuncts().iter().cloned().chain(earlier).chain(rest.iter().cloned());
            self.solve(conjuncts.collect(), env.clone(), sink)
        });
        each.collect()
    }
}
