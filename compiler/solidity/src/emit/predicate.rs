//! The functions that say whether an instance holds, is enabled or is violated.

use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Rule, Term};
use eflintc_model::{ClauseRole, Kind, TypeId};

use super::Emitter;
use super::query::{Sink, answer};
use super::value::{Env, Value, exprs};
use crate::layout::Store;
use crate::naming::camel;
use crate::tree::{Expr, Function, Op, Stmt, Type, call, number, variable, when};

/// What must be so of everything that an instance leads to by `Syncs with`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closure {
    Enabled,
    /// It is not an act violation, so neither is a physical act that leads to it.
    Blameless,
}

impl<'a> Emitter<'a> {
    /// Where a predicate is read from, unless it is computed.
    pub(super) fn stored(&self, predicate: Predicate) -> Option<Store> {
        let assumed = self.solving(predicate).is_some_and(|(_, polarity)| polarity != Polarity::Positive);
        (predicate.is_stated() || self.layout.place(predicate).is_some()).then_some(Store { predicate, assumed })
    }

    pub(super) fn label(&self, ty: TypeId) -> Expr {
        Expr::Label(self.identifiers[ty].label.clone())
    }

    pub(super) fn kind(&self, ty: TypeId) -> Expr {
        Expr::Global(self.identifiers[ty].kind.clone())
    }

    /// Whether a row, within bounds or not, is in `predicate`.
    pub(super) fn atom(&mut self, predicate: Predicate, row: &[Value]) -> Expr {
        let (ty, aspect) = (predicate.ty, predicate.aspect);
        let guard = if aspect == Aspect::Valid {
            Expr::Bool(true)
        } else {
            self.all_within(row.iter().zip(&self.spec[ty].leaves))
        };
        if guard == Expr::Bool(false) {
            return guard;
        }
        guard.and(match self.stored(predicate) {
            Some(store) => self.read(store, row),
            // What is derived has met its conditions already.
            None if aspect == Aspect::Ready
                && self.layout.place(Aspect::StatedTrue.of(ty)).is_none()
                && self.layout.place(self.spec.holds(ty)).is_none() =>
            {
                return self.atom(self.spec.holds(ty), row);
            }
            None if aspect == Aspect::Enabled => self.closure(Closure::Enabled, ty, row, None),
            None => self.inlined(predicate, row).unwrap_or_else(|| {
                let name = self.tester(predicate);
                self.call_or_constant(name, exprs(row))
            }),
        })
    }

    /// The purpose and name of a function of `predicate`, which differ under negation while it is solved.
    fn variant(&self, predicate: Predicate, verb: &str) -> (String, String) {
        let solving = self.solving(predicate);
        let side = match solving {
            None => "",
            Some((_, Polarity::Positive)) => "SoFar",
            Some(_) => "AsAssumed",
        };
        (
            format!("{verb} {predicate:?} {solving:?}"),
            format!("_{}{verb}{side}", camel(&self.identifiers[predicate.ty].stem)),
        )
    }

    /// Runs `sink` for each way in which `rule` yields a row with the `given` values.
    pub(super) fn each_yield(
        &mut self,
        owner: TypeId,
        rule: &Rule,
        given: &[Option<Value>],
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let (mut env, mut conjuncts, mut block) = (Env::new(rule, &[]), vec![rule.body.clone()], Vec::new());
        for (term, value) in rule.head.iter().zip(given).filter_map(|(term, value)| Some((term, value.clone()?))) {
            self.receive(term, value, &mut env, &mut conjuncts, &mut block);
        }
        block.extend(self.each(&Formula::and(conjuncts), &env, sink));
        if !block.is_empty() {
            block.splice(..0, self.quote_rule(owner, rule));
        }
        block
    }

    fn tester(&mut self, predicate: Predicate) -> String {
        let (ty, solving) = (predicate.ty, self.solving(predicate));
        let (purpose, wanted) = self.variant(predicate, &format!("{:?}", predicate.aspect));
        self.define(purpose, &wanted, |this| {
            this.frame.solving = solving;
            let leaves = &this.spec[ty].leaves;
            let (parameters, mut row) = this.parameters(leaves);
            let doc = match predicate.aspect {
                Aspect::Valid => {
                    row = Self::unbounded(&parameters, leaves);
                    this.quote_clauses(ty, ClauseRole::Where)
                }
                Aspect::Meets => this.quote_clauses(ty, ClauseRole::ConditionedBy),
                _ => Vec::new(),
            };
            let given: Vec<Option<Value>> = row.into_iter().map(Some).collect();
            let rules = this.spec.logic[predicate]
                .rules
                .iter()
                .flat_map(|rule| this.each_yield(ty, rule, &given, &mut |_, _| answer(true)));
            Function {
                body: rules.chain(answer(false)).collect(),
                doc,
                parameters,
                returns: Some(Type::Bool),
                ..Function::default()
            }
        })
    }

    /// A function that takes the `known` values of a derived predicate and lists the others, and
    /// the most that it can list.
    pub(super) fn lister(&mut self, predicate: Predicate, known: &[bool]) -> (String, f64) {
        let (ty, solving) = (predicate.ty, self.solving(predicate));
        let (purpose, wanted) = self.variant(predicate, "List");
        let leaves = |wanted: bool| {
            self.spec[ty].leaves.iter().zip(known).filter(move |(_, known)| **known == wanted).map(|(leaf, _)| leaf)
        };
        let (inputs, possible, mut most) = (leaves(true).collect::<Vec<_>>(), self.bounds.product(leaves(false)), 0.0);
        let name = self.define(format!("{purpose} {known:?}"), &wanted, |this| {
            this.frame.solving = solving;
            let ((parameters, row), list) = (this.parameters(inputs), this.local("list"));
            let mut row = row.into_iter();
            let given: Vec<Option<Value>> = known.iter().map(|&known| if known { row.next() } else { None }).collect();
            let mut body = vec![Stmt::Let(Type::INSTANCES, list.clone(), call("_none", []))];
            for rule in &this.spec.logic[predicate].rules {
                let wanted: Vec<Term> =
                    rule.head.iter().zip(known).filter(|(_, known)| !**known).map(|(term, _)| term.clone()).collect();
                body.extend(this.each_yield(ty, rule, &given, &mut |this, env| {
                    most += env.rounds;
                    let found = this.terms(&wanted, env);
                    vec![Stmt::Do(call("_add", [variable(&list), number(0), this.values_array(&found)]))]
                }));
            }
            body.push(Stmt::Return(Some(variable(list))));
            Function {
                doc: vec![format!("Each {} once.", this.shown(ty))],
                parameters,
                returns: Some(Type::INSTANCES),
                body,
                ..Function::default()
            }
        });
        let most = *self.list_lengths.entry(name.clone()).or_insert(f64::min(most, possible));
        (name, most)
    }

    /// Reverts once a cycle of `Syncs with` has been followed too far, unless it cannot be.
    pub(super) fn cycle_guard(&self, ty: TypeId, count: Expr) -> (f64, Vec<Stmt>) {
        let cycle = &self.cycles[&ty];
        let (limit, possible) = (
            self.bounds.cycle_limit(self.job, cycle),
            cycle.iter().map(|&ty| self.bounds.product(&self.spec[ty].leaves)).sum::<f64>(),
        );
        let exceeded = if limit as f64 >= possible { Expr::Bool(false) } else { count.op(Op::Greater, number(limit)) };
        (limit as f64, when(exceeded, vec![Stmt::Revert("BoundExceeded", vec![self.label(ty)])]))
    }

    /// Whether a row within bounds has the property. `from` is the type that synchronises with it.
    pub(super) fn closure(&mut self, property: Closure, ty: TypeId, row: &[Value], from: Option<TypeId>) -> Expr {
        let (syncs, enabled) = (&self.spec.logic.transition(ty).syncs, self.spec.enabled(ty));
        match property {
            Closure::Blameless if self.spec[ty].kind == Kind::Act => return self.atom(enabled, row),
            Closure::Blameless if syncs.is_empty() => return Expr::Bool(true),
            Closure::Enabled if syncs.is_empty() => return self.atom(enabled, row),
            _ => {}
        }
        let (solving, cycle) = (self.solving(enabled), self.cycles.get(&ty).cloned());
        let (purpose, wanted) = self.variant(enabled, &format!("{property:?}"));
        let name = self.define(purpose, &wanted, |this| {
            this.frame.solving = solving;
            let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
            let (mut body, mut group) = (Vec::new(), None);
            if let Some(cycle) = &cycle {
                parameters.insert(0, (Type::INSTANCES, "seen".into()));
                body.extend(when(
                    call("_add", [variable("seen"), this.kind(ty), this.values_array(&row)]).negated(),
                    answer(true),
                ));
                let (limit, guard) = this.cycle_guard(ty, variable("seen").member("length"));
                body.extend(guard);
                group = Some((format!("{property:?} {:?} {solving:?}", cycle[0]), limit));
            }
            if property == Closure::Enabled {
                body.extend(when(this.atom(this.spec.ready(ty), &row).negated(), answer(false)));
            }
            for sync in syncs {
                body.extend(this.quote_rule(ty, &sync.rule));
                let mut check = |this: &mut Self, env: &Env<'_>| {
                    this.under(Polarity::flipped, |this| {
                        let (mut block, target, inside) = this.target(sync.ty, env);
                        let admitted = this.require_bounds(sync.ty, &target);
                        let fine = if inside == Expr::Bool(false) {
                            inside.clone()
                        } else {
                            this.closure(property, sync.ty, &target, Some(ty))
                        };
                        if property == Closure::Enabled {
                            block.extend(when(inside.clone().negated(), answer(false)));
                        }
                        block.extend(when(inside, [admitted, when(fine.negated(), answer(false))].concat()));
                        block
                    })
                };
                body.extend(this.under(Polarity::flipped, |this| {
                    this.each(&sync.rule.body, &Env::new(&sync.rule, &row), &mut check)
                }));
            }
            body.extend(answer(true));
            Function { parameters, returns: Some(Type::Bool), body, cycle: group, ..Function::default() }
        });
        let seen = cycle.map(|cycle| {
            if from.is_some_and(|from| cycle.contains(&from)) { variable("seen") } else { call("_none", []) }
        });
        call(name, seen.into_iter().chain(exprs(row)))
    }
}
