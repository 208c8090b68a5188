//! Gives variables their values: equalities bind what they can, and stored facts are gone through
//! instead of domains.

use eflintc_model::logic::{Aggregate, Aspect, Formula, Interval, Polarity, Predicate, Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Comparison, Kind, TypeId, ValueSet};
use eflintc_syntax::Diagnostic;

use super::Emitter;
use super::query::{Sink, equal};
use super::storage::counting;
use super::value::{Env, Value, exprs, solidity_type};
use crate::layout::Place;
use crate::tree::{Blame, Expr, Loop, Op, Stmt, Type, call, number, variable, when};

/// Up to this many candidates, testing each is cheaper than listing a derived type in memory.
const FEW_CANDIDATES: f64 = 64.0;

impl<'a> Emitter<'a> {
    pub(super) fn bind_more(&mut self, mut rest: Vec<Formula>, mut env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let mut block = Vec::new();
        if let Some((position, pattern, known)) =
            (0..rest.len()).find_map(|position| determining(&rest, position, &env))
        {
            rest.remove(position);
            let target = self.term(&known, &env);
            let (slot, value, fits) = self.invert(&pattern, target, &env);
            self.receive(&Term::Slot(slot), value, &mut env, &mut rest, &mut block);
            block.extend(self.solve(rest, env, sink));
            return when(fits, block);
        }
        let has_inputs = |conjunct: &Formula| matches!(conjunct, Formula::Aggregate(aggregate) if conjunct.free_slots().iter().all(|&slot| slot == aggregate.result || env.get(slot).is_some()));
        if let Some(Formula::Aggregate(aggregate)) = rest
            .iter()
            .position(has_inputs)
            .filter(|&position| position == 0 || !self.spec.logic.must_wait(env.rule, &rest[position]))
            .map(|position| rest.remove(position))
        {
            let total = self.aggregate(&aggregate, &env);
            self.receive(&Term::Slot(aggregate.result), total, &mut env, &mut rest, &mut block);
            block.extend(self.solve(rest, env, sink));
            return block;
        }
        let estimates = rest
            .iter()
            .enumerate()
            .filter_map(|(position, conjunct)| Some((self.estimate(conjunct, &rest, &env)?, position)));
        match estimates.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, position)| (position, rest[position].clone())) {
            Some((_, Formula::InDomain(ty, term))) => self.over_domain(ty, &term, rest, env, sink),
            Some((position, Formula::Atom(predicate, terms))) => {
                self.over_atom(predicate, &terms, position, rest, env, sink)
            }
            _ => self.over_alternatives(rest, env, sink),
        }
    }

    /// Solves `pattern == target` for its unknown slot. The condition says that there is a solution.
    fn invert(&mut self, pattern: &Term, target: Value, env: &Env<'_>) -> (Slot, Value, Expr) {
        let Term::Arithmetic(op, left, right) = pattern else {
            return (pattern.slot().unwrap_or_default(), target, Expr::Bool(true));
        };
        let (unknown, known) =
            if env.knows(left) { (right, self.term(left, env)) } else { (left, self.term(right, env)) };
        let (op, first, second) = match op {
            Arithmetic::Add => (Arithmetic::Subtract, target, known),
            _ if env.knows(left) => (Arithmetic::Subtract, known, target),
            _ => (Arithmetic::Add, target, known),
        };
        let range = Interval::apply(op, first.range(), second.range());
        let expr = first.expr.op(if op == Arithmetic::Add { Op::Add } else { Op::Subtract }, second.expr);
        let fits = if range.fits() { Expr::Bool(true) } else { call("_fits", [expr.clone()]) };
        let (slot, value, inner_fits) = self.invert(unknown, Value::integer(expr, range), env);
        (slot, value, fits.and(inner_fits))
    }

    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, env: &Env<'_>) -> Value {
        let Aggregate { op, body, term, result, .. } = aggregate;
        let mut slots = Formula::Aggregate(Box::new(aggregate.clone())).free_slots();
        slots.retain(|slot| slot != result);
        let mut range = Interval::new(0, 0);
        let total = self.delegate(&format!("{op:?}"), slots, Type::Int, env, |this, env| {
            let (total, found) = (this.local("total"), this.local("found"));
            let mut accumulate = |this: &mut Self, env: &Env<'_>| {
                let (value, mut block) = (this.term(term, env), Vec::new());
                let reach = if matches!(op, Aggregation::Count | Aggregation::Sum) {
                    Interval::new(0, env.rounds.min(2_f64.powi(62)) as i64)
                } else {
                    Interval::new(0, 1)
                };
                let reached = Interval::apply(Arithmetic::Multiply, value.range(), reach);
                range = Interval { low: range.low.min(reached.low), high: range.high.max(reached.high) };
                let value = this.named("term", value, &mut block).expr;
                block.extend(match op {
                    Aggregation::Count | Aggregation::Sum => vec![Stmt::Assign(variable(&total), Some(Op::Add), value)],
                    _ => {
                        let beats = value
                            .clone()
                            .op(if *op == Aggregation::Max { Op::Greater } else { Op::Less }, variable(&total));
                        let replace = when(
                            variable(&found).negated().op(Op::Or, beats),
                            vec![Stmt::Assign(variable(&total), None, value)],
                        );
                        [replace, vec![Stmt::Assign(variable(&found), None, Expr::Bool(true))]].concat()
                    }
                });
                block
            };
            let gather = this.under(
                |_| Polarity::Either,
                |this| this.solve(body.conjuncts().to_vec(), env.clone(), &mut accumulate),
            );
            let checked = if range.fits() { variable(&total) } else { call("_fit", [variable(&total)]) };
            [
                vec![Stmt::Let(Type::Int, total, number(0)), Stmt::Let(Type::Bool, found, Expr::Bool(false))],
                gather,
                vec![Stmt::Return(Some(checked))],
            ]
            .concat()
        });
        Value::integer(total, range)
    }

    /// The values of `ty` that comparisons of `term` with constants leave.
    fn candidates(&self, ty: TypeId, term: &Term, rest: &[Formula]) -> ValueSet {
        let (mut low, mut high) = (i64::MIN, i64::MAX);
        for conjunct in rest {
            match conjunct {
                Formula::Compare(op, left, Term::Int(limit)) | Formula::Compare(op, Term::Int(limit), left)
                    if left == term =>
                {
                    let on_the_left = matches!(conjunct, Formula::Compare(_, first, _) if first == term);
                    match if on_the_left { *op } else { op.mirrored() } {
                        Comparison::Less | Comparison::LessOrEqual => high = high.min(*limit),
                        Comparison::Greater | Comparison::GreaterOrEqual => low = low.max(*limit),
                        _ => {}
                    }
                }
                _ => {}
            }
        }
        let domain = self.bounds.domain(ty);
        if domain.ranges().len() == 1 {
            domain.intersection(&ValueSet::from_ranges(Vec::from_iter((low <= high).then_some((low, high)))))
        } else {
            domain.clone()
        }
    }

    /// About how many rounds a loop over this conjunct takes, if it can bind anything.
    fn estimate(&self, conjunct: &Formula, rest: &[Formula], env: &Env<'_>) -> Option<f64> {
        match conjunct {
            Formula::InDomain(ty, term @ Term::Slot(_)) => Some(self.candidates(*ty, term, rest).len() as f64),
            Formula::Atom(predicate, terms) if self.spec.logic[*predicate].enumerable => {
                let open = || terms.iter().zip(&self.spec[predicate.ty].leaves).filter(|(term, _)| !env.knows(term));
                open().find(|(term, _)| is_solvable(term, env))?;
                let candidates = self.bounds.product(open().map(|(_, leaf)| leaf));
                // Few of a domain's facts hold, and going through bits skips the rest cheaply.
                Some(match self.stored(*predicate).map(|store| self.layout.place(store)) {
                    Some(None) => 0.0,
                    Some(Some(Place::Cells { key_width, .. })) => {
                        0.5 * self.bounds.product(
                            open()
                                .take(terms[..key_width].iter().filter(|term| !env.knows(term)).count())
                                .map(|(_, leaf)| leaf),
                        )
                    }
                    Some(Some(Place::Table { .. })) => {
                        0.25 * candidates.min(self.bounds.capacity(self.job, predicate.ty) as f64)
                    }
                    Some(Some(Place::Bits { .. })) => candidates.sqrt() * 0.9,
                    None if predicate.aspect == Aspect::Violated => candidates.sqrt(),
                    None => 1.5 * candidates.min(2.0 * FEW_CANDIDATES),
                })
            }
            _ => None,
        }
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
        let (values, leaf, mut body) = (self.candidates(ty, term, &rest), &self.spec[ty].leaves[0], Vec::new());
        let (Some((low, high)), blame) = (values.hull(), self.blame(&env, ty)) else { return Vec::new() };
        let (contiguous, rounds) = (values.ranges().len() == 1, values.len() as f64);
        let counter = self.local(if contiguous { term.slot().map_or("given", |slot| env.name(slot)) } else { "rank" });
        let value = match values.only() {
            Some(only) => self.constant(leaf.primitive, only),
            None if contiguous => Value { expr: variable(&counter), primitive: leaf.primitive, among: values.clone() },
            None => self.unrank(variable(&counter), leaf),
        };
        self.receive(term, value, &mut env, &mut rest, &mut body);
        env.rounds *= rounds;
        body.extend(self.solve(rest, env, sink));
        if low == high {
            return body;
        }
        let mut repeat = counting(counter.clone(), number(values.len() as i128), rounds, blame, body);
        if contiguous {
            let condition = variable(&counter).op(Op::LessOrEqual, self.constant(leaf.primitive, high).expr);
            repeat = Loop {
                counter: (solidity_type(leaf.primitive), counter, self.constant(leaf.primitive, low).expr),
                condition,
                ..repeat
            };
        }
        vec![Stmt::For(Box::new(repeat))]
    }

    fn over_atom(
        &mut self,
        predicate: Predicate,
        terms: &[Term],
        position: usize,
        mut rest: Vec<Formula>,
        env: Env<'_>,
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let (ty, store) = (predicate.ty, self.stored(predicate));
        let (leaves, known) = (&self.spec[ty].leaves, terms.iter().map(|term| env.knows(term)).collect::<Vec<_>>());
        let holds = Formula::Atom(self.spec.holds(ty), terms.to_vec());
        if store.is_none() && predicate.aspect == Aspect::Violated && self.spec[ty].kind == Kind::Duty {
            // Only a duty that holds can be violated, and those are cheaper to find.
            rest.retain(|conjunct| *conjunct != holds);
            rest.insert(0, holds);
            return self.over_atom(self.spec.holds(ty), terms, 0, rest, env, sink);
        }
        let open = || (0..terms.len()).filter(|&column| !known[column]);
        let needed = match store {
            Some(store) if self.layout.place(store).is_none() => return Vec::new(),
            Some(store) => self.scan_prefix(store, &known),
            None if self.bounds.product(open().map(|column| &leaves[column])) <= FEW_CANDIDATES => terms.len(),
            None => 0,
        };
        if let Some(column) = open().find(|&column| column < needed) {
            // The atom stays, with a slot for this column, to be dealt with inside the loop.
            let (mut env, mut pinned) = (env, terms.to_vec());
            if terms[column].slot().is_none() {
                pinned[column] = env.reserve();
                rest[position] = Formula::Atom(predicate, pinned.clone());
                rest.push(equal(terms[column].clone(), pinned[column].clone()));
            }
            return self.over_domain(leaves[column].ty, &pinned[column], rest, env, sink);
        }
        rest.remove(position);
        let given: Vec<usize> = if store.is_some() {
            (0..needed).collect()
        } else {
            (0..terms.len()).filter(|&column| known[column]).collect()
        };
        let found: Vec<usize> = (0..terms.len()).filter(|column| !given.contains(column)).collect();
        let inputs: Vec<Value> = given.iter().map(|&column| self.term(&terms[column], &env)).collect();
        let (guard, blame) =
            (self.all_within(inputs.iter().zip(given.iter().map(|&column| &leaves[column]))), self.blame(&env, ty));
        if guard == Expr::Bool(false) || found.iter().any(|&column| self.bounds.domain(leaves[column].ty).is_empty()) {
            return Vec::new();
        }
        let mut visit = |this: &mut Self, row: Vec<Value>, rounds: f64| {
            let (mut env, mut rest, mut body) = (env.clone(), rest.clone(), Vec::new());
            found
                .iter()
                .zip(row)
                .for_each(|(&column, value)| this.receive(&terms[column], value, &mut env, &mut rest, &mut body));
            env.rounds *= rounds;
            [body, this.solve(rest, env, sink)].concat()
        };
        if let Some(store) = store {
            return when(guard, self.scan(store, &inputs, blame, &mut visit));
        }
        let (lister, most) = self.lister(predicate, &known);
        let (list, at) = (self.local(&format!("{} list", self.spec[ty].name)), self.local("position"));
        let found_leaves: Vec<_> = found.iter().map(|&column| leaves[column].clone()).collect();
        let elements =
            Self::elements(&variable(&list).member("entries").index(variable(&at)).member("values"), &found_leaves);
        let row = elements.into_iter().zip(&found_leaves).map(|(element, leaf)| self.of_leaf(leaf, element)).collect();
        let blame =
            Blame { advice: format!("tighten the bounds of what `{}` is derived from", self.spec[ty].name), ..blame };
        let repeat = counting(at, variable(&list).member("length"), most, blame, visit(self, row, most));
        when(guard, vec![Stmt::Let(Type::INSTANCES, list, call(lister, exprs(&inputs))), Stmt::For(Box::new(repeat))])
    }

    /// The last resort, when values can only come from an `Or`: each alternative in turn, without
    /// the solutions of those before it.
    fn over_alternatives(&mut self, mut rest: Vec<Formula>, env: Env<'_>, sink: Sink<'_, 'a>) -> Vec<Stmt> {
        let Some(Formula::Or(parts)) =
            rest.iter().position(|conjunct| matches!(conjunct, Formula::Or(_))).map(|position| rest.remove(position))
        else {
            let error = Diagnostic::error(env.rule.span, "a contract cannot list the values of a variable here");
            self.refuse(error.with_help("give the variable's type a finite domain"));
            return Vec::new();
        };
        let each = parts.iter().enumerate().flat_map(|(position, part)| {
            let earlier = parts[..position].iter().cloned().map(Formula::negated);
            self.solve(
                part.conjuncts().iter().cloned().chain(earlier).chain(rest.iter().cloned()).collect(),
                env.clone(),
                sink,
            )
        });
        each.collect()
    }
}

/// Whether the term is one unknown slot, plus or minus what is known.
fn is_solvable(term: &Term, env: &Env<'_>) -> bool {
    match term {
        Term::Slot(slot) => env.get(*slot).is_none(),
        Term::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, left, right) => {
            env.knows(left) && is_solvable(right, env) || env.knows(right) && is_solvable(left, env)
        }
        _ => false,
    }
}

/// If the conjunct at `position` is an equality that can be solved now: its position, its solvable
/// side and its known side.
fn determining(rest: &[Formula], position: usize, env: &Env<'_>) -> Option<(usize, Term, Term)> {
    let Formula::Compare(Comparison::Equal, left, right) = &rest[position] else { return None };
    let (pattern, known) = [(left, right), (right, left)]
        .into_iter()
        .find(|(pattern, known)| env.knows(known) && is_solvable(pattern, env))?;
    // Arithmetic that can overflow passes over only the conjuncts about the slot that it gives.
    let is_about_slot = |earlier: &Formula| {
        earlier.free_slots().iter().any(|&slot| env.get(slot).is_none() && !pattern.all_slots(|own| own != slot))
    };
    (!env.rule.term_may_overflow(known) || rest[..position].iter().all(is_about_slot))
        .then(|| (position, pattern.clone(), known.clone()))
}
