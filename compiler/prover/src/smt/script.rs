//! Terms as SMT-LIB. Each is defined once, as a function of its free variables.

use rustc_hash::FxHashSet;

use super::terms::{Op, Unknown};
use super::{Sort, Term, Terms};

#[derive(Clone)]
pub(super) struct Script<'a> {
    terms: &'a Terms,
    /// What has not been sent yet.
    pub text: String,
    defined: FxHashSet<Term>,
    declared: FxHashSet<Unknown>,
}

fn number(value: i128) -> String {
    if value < 0 { format!("(- {})", value.unsigned_abs()) } else { value.to_string() }
}

fn call(function: &str, arguments: &[String]) -> String {
    if arguments.is_empty() { function.to_owned() } else { format!("({function} {})", arguments.join(" ")) }
}

/// These never nest in each other more than twice, and a definition would take longer to read.
fn is_inline(op: Op) -> bool {
    matches!(op, Op::Not | Op::Equal | Op::AtMost)
}

impl<'a> Script<'a> {
    pub fn new(terms: &'a Terms, start: &str) -> Self {
        Self { terms, text: start.to_owned(), defined: FxHashSet::default(), declared: FxHashSet::default() }
    }

    /// How to write `term`, once what it needs has been added to the text.
    pub fn mention(&mut self, term: Term) -> String {
        let (mut waiting, mut needed, mut laws) = (vec![term], Vec::new(), Vec::new());
        while let Some(next) = waiting.pop() {
            if !self.defined.insert(next) {
                continue;
            }
            let node = self.terms.node(next);
            if let Op::Apply(unknown) = node.op
                && self.declared.insert(unknown)
            {
                let arguments = "Int ".repeat(node.operands.len());
                self.text += &format!("(declare-fun u{} ({arguments}) {:?})\n", unknown.number, unknown.sort);
                laws.extend(self.terms.law(unknown));
            }
            waiting.extend(&node.operands);
            needed.extend((!node.operands.is_empty() && !is_inline(node.op)).then_some(next));
        }
        // A term is made after its operands.
        needed.sort_unstable();
        needed.into_iter().for_each(|term| self.define(term));
        for law in laws {
            let law = self.mention(law);
            self.text += &format!("(assert {law})\n");
        }
        self.name(term)
    }

    fn name(&self, term: Term) -> String {
        let node = self.terms.node(term);
        match node.op {
            Op::Bool(truth) => truth.to_string(),
            Op::Int(value) => number(value),
            Op::Variable(name) => format!("x{name}"),
            Op::Apply(unknown) if node.operands.is_empty() => format!("u{}", unknown.number),
            Op::Not => call("not", &self.names(&node.operands)),
            Op::Equal => call("=", &self.names(&node.operands)),
            Op::AtMost => call("<=", &self.names(&node.operands)),
            _ => call(&format!("t{}", term.0), &self.names(&node.free)),
        }
    }

    fn names(&self, terms: &[Term]) -> Vec<String> {
        terms.iter().map(|&term| self.name(term)).collect()
    }

    fn parameters(&self, variables: &[Term]) -> String {
        variables.iter().map(|&variable| format!("({} Int)", self.name(variable))).collect()
    }

    fn define(&mut self, term: Term) {
        let node = self.terms.node(term);
        let operands = self.names(&node.operands);
        let (sort, body) = match node.op {
            Op::Apply(unknown) => (unknown.sort, call(&format!("u{}", unknown.number), &operands)),
            Op::And => (Sort::Bool, call("and", &operands)),
            Op::Or => (Sort::Bool, call("or", &operands)),
            Op::Within(low, high) => {
                (Sort::Bool, call("<=", &[number(low.into()), operands[0].clone(), number(high.into())]))
            }
            Op::Exists => (Sort::Bool, format!("(exists ({}) {})", self.parameters(&node.operands[1..]), operands[0])),
            Op::Add => (Sort::Int, call("+", &operands)),
            Op::Multiply => (Sort::Int, call("*", &operands)),
            Op::Divide => (Sort::Int, call("div", &operands)),
            Op::If => (Sort::Int, call("ite", &operands)),
            Op::Bool(_) | Op::Int(_) | Op::Variable(_) | Op::Not | Op::Equal | Op::AtMost => return,
        };
        self.text += &format!("(define-fun t{} ({}) {sort:?} {body})\n", term.0, self.parameters(&node.free));
    }
}
