//! The functions that say whether an instance holds or is violated, and that list those that do.

use eflintc_driver::all_integers;
use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Rule, Term};
use eflintc_model::{ClauseRole, Leaf, Test, TypeId};

use super::closure::Closure;
use super::query::Sink;
use super::value::{Env, Value, Wanted, exprs};
use super::{Lowering, Purpose};
use crate::naming::camel;
use crate::plan::layout::Store;
use crate::tree::{Expr, Function, FunctionId, Stmt, Support, Type, answer, call, number, run, variable, when};

/// A predicate with more rules gets a function for each run of so many, so that it can be split.
const MOST_RULES_TOGETHER: usize = 12;

impl<'a> Lowering<'a> {
    /// Where a predicate is read from, unless it is computed.
    pub(super) fn stored(&self, predicate: Predicate) -> Option<Store> {
        let assumed = self.solving(predicate).is_some_and(|(_, polarity)| polarity != Polarity::Positive);
        (predicate.is_stated() || self.layout.place(predicate).is_some()).then_some(Store { predicate, assumed })
    }

    /// Whether a row, within bounds or not, is in `predicate`.
    pub(super) fn atom(&mut self, predicate: Predicate, row: &[Value]) -> Expr {
        let Predicate { ty, aspect } = predicate;
        let guard = match aspect {
            Aspect::Valid => Expr::all(row.iter().map(Value::fits)),
            _ => self.all_within(row.iter().zip(&self.spec[ty].leaves)),
        };
        if guard == Expr::Bool(false) {
            return guard;
        }
        // What is derived has met its conditions already.
        let asked = self.spec.predicate(Test::Holds, ty).unwrap_or(predicate);
        let is_only_derived = [Aspect::StatedTrue.of(ty), self.spec.holds(ty), asked]
            .iter()
            .all(|&kept| self.layout.place(kept).is_none());
        guard.and(match self.stored(predicate) {
            Some(store) => self.read(store, row),
            None if aspect == Aspect::Ready && is_only_derived => return self.atom(asked, row),
            None if aspect == Aspect::Enabled => self.closure(Closure::Enabled, ty, row, None),
            None => {
                let tester = self.tester(predicate);
                self.ask(tester, exprs(row))
            }
        })
    }

    /// The name of a function of `predicate`, which differs under negation while that is solved.
    pub(super) fn variant_name(&self, predicate: Predicate, verb: &str) -> String {
        let side = match self.solving(predicate) {
            None => "",
            Some((_, Polarity::Positive)) => "SoFar",
            Some(_) => "AsAssumed",
        };
        format!("_{}{verb}{side}", camel(self.stem(predicate.ty)))
    }

    /// Runs `sink` for each way in which `rule` yields a row with the `given` values.
    pub(super) fn each_yield(
        &mut self,
        owner: TypeId,
        rule: &Rule,
        given: &[Option<Value>],
        wanted: Wanted,
        sink: Sink<'_, 'a>,
    ) -> Vec<Stmt> {
        let mut env = Env::new(rule, &[]).wanting(wanted);
        let mut conjuncts = vec![rule.body.clone()];
        let mut block = Vec::new();
        for (term, value) in rule.head.iter().zip(given).filter_map(|(term, value)| Some((term, value.clone()?))) {
            self.receive(term, value, &mut env, &mut conjuncts, &mut block);
        }
        block.extend(self.each(&Formula::and(conjuncts), &env, sink));
        if !block.is_empty() {
            block.splice(..0, self.quote_rule(owner, rule));
        }
        block
    }

    fn tester(&mut self, predicate: Predicate) -> FunctionId {
        let solving = self.solving(predicate);
        let (verb, quoted) = match predicate.aspect {
            Aspect::Valid => ("Valid", Some(ClauseRole::Where)),
            Aspect::Meets => ("Meets", Some(ClauseRole::ConditionedBy)),
            Aspect::Ready => ("Ready", None),
            Aspect::Violated | Aspect::TestedViolated => ("Violated", None),
            Aspect::Holds if self.spec[predicate.ty].is_tested() => ("Derived", None),
            _ => ("Holds", None),
        };
        let wanted = self.variant_name(predicate, verb);
        self.define(Purpose::Test(predicate, solving), wanted.clone(), |this| {
            this.scope.solving = solving;
            let doc = quoted.map(|role| this.quote_clauses(predicate.ty, role)).unwrap_or_default();
            let rules = &this.spec.logic[predicate].rules;
            if rules.len() <= MOST_RULES_TOGETHER {
                return this.test_of(predicate, rules).documented(doc);
            }
            let (parameters, row) = this.parameters(&this.spec[predicate.ty].leaves);
            let runs = rules.chunks(MOST_RULES_TOGETHER).map(|rules| {
                let part = this.helper(&wanted, |this| this.test_of(predicate, rules));
                this.ask(part, exprs(&row))
            });
            Function::new(parameters, vec![Stmt::Return(Some(Expr::any(runs)))]).returning(Type::Bool).documented(doc)
        })
    }

    /// A function that says whether any of `rules` yields its arguments.
    fn test_of(&mut self, predicate: Predicate, rules: &[Rule]) -> Function {
        let leaves = &self.spec[predicate.ty].leaves;
        let (parameters, mut row) = self.parameters(leaves);
        if predicate.aspect == Aspect::Valid {
            // A `Where` condition is also asked of values that are outside their domains.
            let unbounded = parameters.iter().zip(leaves);
            row = unbounded
                .map(|(parameter, leaf)| Value::new(parameter.value(), leaf.primitive, all_integers()))
                .collect();
        }
        let given: Vec<Option<Value>> = row.into_iter().map(Some).collect();
        let each = rules
            .iter()
            .flat_map(|rule| self.each_yield(predicate.ty, rule, &given, Wanted::First, &mut |_, _| answer(true)));
        Function::new(parameters, each.chain(answer(false)).collect()).returning(Type::Bool)
    }

    /// A function that takes the `known` values of a derived predicate and lists the others, and
    /// the most that it can list.
    pub(super) fn lister(&mut self, predicate: Predicate, known: &[bool]) -> (FunctionId, f64) {
        let (ty, solving) = (predicate.ty, self.solving(predicate));
        let leaves = |wanted: bool| -> Vec<&'a Leaf> {
            self.spec[ty]
                .leaves
                .iter()
                .zip(known)
                .filter(|(_, known)| **known == wanted)
                .map(|(leaf, _)| leaf)
                .collect()
        };
        let (inputs, possible) = (leaves(true), self.bounds.product(leaves(false)));
        let mut most = 0.0;
        let purpose = Purpose::List(predicate, solving, known.to_vec());
        let lister = self.define(purpose, self.variant_name(predicate, "List"), |this| {
            this.scope.solving = solving;
            let (parameters, row) = this.parameters(inputs);
            let list = this.local("list");
            let mut row = row.into_iter();
            let given: Vec<Option<Value>> = known.iter().map(|&known| if known { row.next() } else { None }).collect();
            let mut body = vec![Stmt::Let(Type::Instances, list.clone(), call(Support::NoInstances, []))];
            for rule in &this.spec.logic[predicate].rules {
                let wanted: Vec<Term> =
                    rule.head.iter().zip(known).filter(|(_, known)| !**known).map(|(term, _)| term.clone()).collect();
                body.extend(this.each_yield(ty, rule, &given, Wanted::Each, &mut |this, env| {
                    most += env.rounds;
                    let found = this.terms(&wanted, env);
                    let add = run(Support::Add, [variable(&list), number(0), this.value_list(&found)]);
                    when(Expr::all(found.iter().map(Value::fits)), vec![add])
                }));
            }
            body.push(Stmt::Return(Some(variable(list))));
            Function::new(parameters, body)
                .returning(Type::Instances)
                .documented([format!("Each {} once.", this.shown(ty))])
        });
        (lister, *self.list_lengths.entry(lister).or_insert(f64::min(most, possible)))
    }
}
