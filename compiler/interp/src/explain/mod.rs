//! Why an instance holds, is enabled or is violated, and why not: a tree of clauses down to the
//! steps that stated the facts.

mod compared;
mod condition;
mod instance;

use std::rc::Rc;
use std::sync::Arc;

use eflintc_model::expr::{Clause, Expr, VarId};
use eflintc_model::logic::Term;
use eflintc_model::{Change, Instance, Printer, Row, Spec, Test, TypeId};
use eflintc_syntax::{Sources, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::{Value, json};

use crate::engine::{Fault, Plans};
use crate::{Context, Error, Interpreter};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Explanation {
    pub text: String,
    pub claim: Claim,
    /// The clause or statement that it cites.
    pub span: Option<Span>,
    pub because: Vec<Explanation>,
}

/// A clause by its type and its position there; `None` is the goal that was asked about.
pub type Cited = Option<(TypeId, usize)>;
pub type Bindings = Vec<(VarId, Row)>;

/// What a line of an explanation says, in a form that can be checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    Test {
        test: Test,
        instance: Instance,
        truth: bool,
    },
    /// `Obfuscate` without an origin means that it has never been stated.
    Stated {
        instance: Instance,
        change: Change,
        origin: Option<Origin>,
    },
    /// Whether some values of the other free variables make a condition true under `bindings`.
    Clause {
        clause: Cited,
        bindings: Bindings,
        truth: bool,
    },
    /// Whether a `Derived from` clause gives the instance, under `bindings` if it does.
    Yields {
        clause: Cited,
        bindings: Bindings,
        instance: Instance,
        truth: bool,
    },
    /// The value of the part of a clause at `position` in [`Expr::walk`] order, if it has one.
    Part {
        clause: Cited,
        position: usize,
        bindings: Bindings,
        truth: Option<bool>,
    },
    Missing(Instance),
    Remark,
}

/// The step that last changed what is stated of an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// As counted by [`Interpreter::steps`].
    pub step: u64,
    pub span: Option<Span>,
}

/// How much of an explanation is worked out.
#[derive(Clone, Copy, Debug)]
pub struct Detail {
    /// Instances along one line of reasoning.
    pub depth: usize,
    /// Bindings shown for a quantifier or aggregate.
    pub examples: usize,
    pub lines: usize,
}

impl Detail {
    /// For a violation in the trace of a run.
    pub const BRIEF: Self = Self { depth: 4, examples: 2, lines: 60 };
    pub const FULL: Self = Self { depth: 40, examples: 5, lines: 2000 };
    /// For finding every stated fact that something rests on.
    pub const EXHAUSTIVE: Self = Self { depth: 1000, examples: 1000, lines: 100_000 };
}

impl Explanation {
    /// The comment above the clause that it cites, where authors name their source. A clause
    /// without one has that of its declaration.
    pub fn comment<'s>(&self, sources: &'s Sources) -> Vec<&'s str> {
        let cites_clause = matches!(self.claim, Claim::Clause { clause: Some(_), .. } | Claim::Yields { .. });
        self.span.filter(|_| cites_clause).map(|span| sources.comment_over_clause(span)).unwrap_or_default()
    }

    /// Whether the instance or goal that it is about is true.
    pub fn is_true(&self) -> bool {
        matches!(self.claim, Claim::Test { truth: true, .. } | Claim::Clause { truth: true, .. })
    }

    pub fn to_json(&self, sources: &Sources) -> Value {
        let mut object = json!({ "text": self.text });
        let truth = match &self.claim {
            Claim::Test { truth, .. } | Claim::Clause { truth, .. } | Claim::Yields { truth, .. } => Some(*truth),
            Claim::Part { truth, .. } => *truth,
            _ => None,
        };
        let optional = [
            ("truth", truth.map(Value::from)),
            ("at", self.span.map(|span| sources.location(span).into())),
            ("comment", Some(self.comment(sources).join("\n")).filter(|comment| !comment.is_empty()).map(Value::from)),
            ("missing", matches!(self.claim, Claim::Missing(_)).then_some(true.into())),
            (
                "because",
                (!self.because.is_empty()).then(|| self.because.iter().map(|reason| reason.to_json(sources)).collect()),
            ),
        ];
        optional
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .for_each(|(key, value)| object[key] = value);
        object
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.because.iter().for_each(|reason| reason.walk(visit));
    }
}

/// An explanation whose parts may be shared.
struct Node {
    text: String,
    claim: Claim,
    span: Option<Span>,
    because: Vec<Rc<Node>>,
}

/// `None` when the only reasoning found goes in a circle.
type Found = Result<Option<Rc<Node>>, Fault>;

fn remark(text: impl Into<String>, span: Option<Span>) -> Rc<Node> {
    Rc::new(Node { text: text.into(), claim: Claim::Remark, span, because: Vec::new() })
}

impl Node {
    fn unfold(&self, seen: &mut FxHashSet<*const Self>) -> Explanation {
        let repeated = self.because.iter().any(|reason| !reason.because.is_empty()) && !seen.insert(self);
        let (text, shown) = if repeated {
            (format!("{} (see above)", self.text), &[][..])
        } else {
            (self.text.clone(), &self.because[..])
        };
        Explanation {
            text,
            claim: self.claim.clone(),
            span: self.span,
            because: shown.iter().map(|reason| reason.unfold(seen)).collect(),
        }
    }
}

/// What identifies a question to the engine: expressions by address, which the spec keeps fixed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ProbeKey {
    given: Vec<VarId>,
    wanted: Vec<VarId>,
    conditions: Vec<(usize, bool)>,
    value: Option<(usize, bool)>,
    clause: usize,
}

/// A clause, and the values of some of its variables.
#[derive(Clone)]
struct Site<'c> {
    cited: Cited,
    clause: &'c Clause,
    bindings: Bindings,
}

#[derive(Default)]
struct Question<'q> {
    wanted: &'q [VarId],
    conditions: &'q [(&'q Expr, bool)],
    value: Option<&'q Expr>,
    /// What `value` has to be.
    equal_to: Option<&'q [i64]>,
}

struct Explainer<'a> {
    interpreter: &'a mut Interpreter,
    spec: &'a Spec,
    context: Context<'a>,
    detail: Detail,
    path: Vec<(Test, Instance)>,
    done: FxHashMap<(Test, Instance), Rc<Node>>,
    /// Found circular since anything was last explained, so not worth trying again yet.
    circular: FxHashSet<Instance>,
    /// The goal's plans, which must not outlive it.
    goal_plans: FxHashMap<ProbeKey, Plans>,
}

impl Interpreter {
    fn explaining(
        &mut self,
        detail: Detail,
        context: Context<'_>,
        explain: impl FnOnce(&mut Explainer<'_>) -> Found,
    ) -> Result<Explanation, Fault> {
        let spec = Arc::clone(self.spec());
        let (path, done, circular, goal_plans) = Default::default();
        let root = explain(&mut Explainer {
            interpreter: self,
            spec: &spec,
            context,
            detail,
            path,
            done,
            circular,
            goal_plans,
        })?;
        Ok(root
            .unwrap_or_else(|| remark("it follows only from a cycle of rules", None))
            .unfold(&mut FxHashSet::default()))
    }

    pub(crate) fn why(
        &mut self,
        test: Test,
        instance: &Instance,
        detail: Detail,
        context: Context<'_>,
    ) -> Result<Explanation, Fault> {
        self.explaining(detail, context, |explainer| explainer.instance(test, instance))
    }

    /// Why `instance` passes `test` in the current state, or why not.
    pub fn explain(
        &mut self,
        test: Test,
        instance: &Instance,
        detail: Detail,
        context: Context<'_>,
    ) -> Result<Explanation, Error> {
        self.engine.begin_phrase();
        self.why(test, instance, detail, context).map_err(|fault| self.error(fault, context))
    }

    /// Why the condition of a query is true, or why not.
    pub fn explain_goal(&mut self, goal: &Clause, detail: Detail, context: Context<'_>) -> Result<Explanation, Error> {
        self.engine.begin_phrase();
        let site = Site { cited: None, clause: goal, bindings: Vec::new() };
        let explained = self.explaining(detail, context, |explainer| explainer.clause(&site));
        let mut explained = explained.map_err(|fault| self.error(fault, context))?;
        // A goal that only names an instance needs no line of its own.
        let names_instance = goal.free.is_empty() && matches!(goal.body.kind, eflintc_model::expr::ExprKind::Test(..));
        Ok(explained
            .because
            .pop_if(|only| names_instance && matches!(only.claim, Claim::Test { .. }))
            .unwrap_or(explained))
    }
}

impl<'a> Explainer<'a> {
    fn printer(&self) -> Printer<'a> {
        Printer { spec: self.spec, symbols: self.context.symbols }
    }

    fn node(&mut self, text: String, claim: Claim, span: Option<Span>, because: Vec<Rc<Node>>) -> Found {
        self.detail.lines = self.detail.lines.saturating_sub(1);
        Ok(Some(Rc::new(Node { text, claim, span, because })))
    }

    /// Up to `most` answers, each the rows of the wanted variables and then of the value.
    fn ask(&mut self, site: &Site<'_>, question: &Question<'_>, most: usize) -> Result<Vec<Row>, Fault> {
        let address = |expr: &Expr| std::ptr::from_ref(expr) as usize;
        let key = ProbeKey {
            given: site.bindings.iter().map(|(variable, _)| *variable).collect(),
            wanted: question.wanted.to_vec(),
            conditions: question.conditions.iter().map(|&(condition, truth)| (address(condition), truth)).collect(),
            value: question.value.map(|value| (address(value), question.equal_to.is_some())),
            clause: address(&site.clause.body),
        };
        let mut inputs: Row = site.bindings.iter().flat_map(|(_, row)| row).copied().collect();
        let known = if site.cited.is_some() { &mut self.interpreter.probes } else { &mut self.goal_plans };
        if !known.contains_key(&key) {
            let rule =
                self.spec.probe(site.clause, &key.given, question.wanted, question.conditions, question.value)?;
            let fixed = &rule.head[rule.head.len() - question.equal_to.map_or(0, <[i64]>::len)..];
            let terms: Vec<Term> = (0..inputs.len()).map(Term::Slot).chain(fixed.iter().cloned()).collect();
            known.insert(key.clone(), self.interpreter.engine.plan(&rule, &terms, None)?);
        }
        inputs.extend_from_slice(question.equal_to.unwrap_or_default());
        self.interpreter.engine.some(&known[&key], &inputs, most)
    }

    /// The site under each of up to `most` values of the wanted variables.
    fn extend<'c>(&mut self, site: &Site<'c>, question: &Question<'_>, most: usize) -> Result<Vec<Site<'c>>, Fault> {
        let extended = self.ask(site, question, most)?.into_iter().map(|row| {
            let (mut site, mut rest) = (site.clone(), &row[..]);
            for &variable in question.wanted {
                let (own, later) = rest.split_at(self.spec[site.clause.variables[variable.0].ty].width());
                site.bindings.push((variable, Row::from_slice(own)));
                rest = later;
            }
            site
        });
        Ok(extended.collect())
    }

    /// `member = Gus, book = 7` for the bindings from position `first` on.
    fn shown_bindings(&self, site: &Site<'_>, first: usize) -> String {
        let each = site.bindings[first..].iter().map(|(variable, row)| {
            let variable = &site.clause.variables[variable.0];
            format!("{} = {}", variable.name, self.printer().argument(variable.ty, row))
        });
        each.collect::<Vec<_>>().join(", ")
    }

    fn quoted(&self, span: Span) -> String {
        const LONGEST: usize = 160;
        let text = self.context.sources.excerpt(span);
        text.char_indices()
            .nth(LONGEST)
            .map_or_else(|| format!("`{text}`"), |(cut, _)| format!("`{}...`", &text[..cut]))
    }
}
