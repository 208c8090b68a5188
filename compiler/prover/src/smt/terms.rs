//! Terms that are shared, and simplified as they are made.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use rustc_hash::FxHashMap;

/// About a gigabyte, and more than a solver gets through.
const MOST_TERMS: usize = 3_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(pub(super) u32);

impl Term {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);

    pub fn truth(truth: bool) -> Self {
        Self(truth.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Bool,
    Int,
}

/// A function of integers that the solver chooses. Without arguments it is a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Unknown {
    pub(super) number: u32,
    pub(super) sort: Sort,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Bool(bool),
    Int(i128),
    /// An integer, which `Exists` can bind.
    Variable(u32),
    Apply(Unknown),
    And,
    Or,
    Not,
    Equal,
    AtMost,
    Within(i64, i64),
    Add,
    Multiply,
    /// Rounds towards minus infinity where the divisor is positive.
    Divide,
    If,
    /// Its operands are the body, and then the variables.
    Exists,
}

pub(super) struct Node {
    pub op: Op,
    pub operands: Vec<Term>,
    /// Ascending.
    pub free: Vec<Term>,
    pub has_quantifier: bool,
}

pub struct Terms {
    nodes: RefCell<Vec<Rc<Node>>>,
    known: RefCell<FxHashMap<(Op, Vec<Term>), Term>>,
    /// What is true of an unknown, wherever it is used.
    laws: RefCell<FxHashMap<Unknown, Term>>,
    pub(super) grips: RefCell<FxHashMap<(Term, Term), Option<u64>>>,
    /// Stand-ins for multiplying and dividing, once terms are kept linear.
    blurred: Cell<Option<[Unknown; 2]>>,
    names: Cell<u32>,
    work: Cell<u32>,
    is_exhausted: Cell<bool>,
    pub(super) deadline: Instant,
}

impl Terms {
    pub fn new(deadline: Instant) -> Self {
        let (nodes, known, laws, grips, blurred, names, work, is_exhausted) = Default::default();
        let terms = Self { nodes, known, laws, grips, blurred, names, work, is_exhausted, deadline };
        for truth in [false, true] {
            terms.make(Op::Bool(truth), Vec::new());
        }
        terms
    }

    /// Once time or room is up, terms are made quickly and mean nothing. No query answers about them.
    pub fn is_exhausted(&self) -> bool {
        self.is_exhausted.get()
    }

    /// From now on the solver knows little more of a product or quotient of two unknowns than its sign.
    /// It then decides far more, and what it shows impossible still is.
    pub fn keep_linear(&self) {
        self.blurred.set(Some([self.unknown(Sort::Int), self.unknown(Sort::Int)]));
    }

    pub(super) fn is_linear(&self) -> bool {
        self.blurred.get().is_some()
    }

    fn blur(&self, stand_in: Unknown, left: Term, right: Term) -> Term {
        let (zero, result) = (self.int(0), self.apply(stand_in, &[left, right]));
        let is_wrong = self.and([self.at_most(zero, left), self.at_most(zero, right), self.less(result, zero)]);
        self.choose(is_wrong, zero, result)
    }

    pub(super) fn node(&self, term: Term) -> Rc<Node> {
        self.nodes.borrow()[term.0 as usize].clone()
    }

    pub(super) fn make(&self, op: Op, operands: Vec<Term>) -> Term {
        self.work.set(self.work.get().wrapping_add(1));
        if self.work.get().is_multiple_of(4096) {
            self.is_exhausted.set(self.nodes.borrow().len() > MOST_TERMS || Instant::now() > self.deadline);
        }
        let key = (op, operands);
        if let Some(&term) = self.known.borrow().get(&key) {
            return term;
        }
        let (operands, mut nodes) = (key.1.clone(), self.nodes.borrow_mut());
        let term = Term(nodes.len() as u32);
        let inside = || operands.iter().map(|operand| &nodes[operand.0 as usize]);
        let mut free: Vec<Term> = inside().flat_map(|node| node.free.iter().copied()).collect();
        free.extend(matches!(op, Op::Variable(_)).then_some(term));
        free.retain(|variable| op != Op::Exists || !operands[1..].contains(variable));
        free.sort_unstable();
        free.dedup();
        let has_quantifier = op == Op::Exists || inside().any(|node| node.has_quantifier);
        nodes.push(Rc::new(Node { op, operands, free, has_quantifier }));
        self.known.borrow_mut().insert(key, term);
        term
    }

    fn new_name(&self) -> u32 {
        self.names.replace(self.names.get() + 1)
    }

    pub fn variables(&self, count: usize) -> Vec<Term> {
        (0..count).map(|_| self.make(Op::Variable(self.new_name()), Vec::new())).collect()
    }

    pub fn unknown(&self, sort: Sort) -> Unknown {
        Unknown { number: self.new_name(), sort }
    }

    pub fn apply(&self, unknown: Unknown, arguments: &[Term]) -> Term {
        self.make(Op::Apply(unknown), arguments.to_vec())
    }

    /// A value that the solver chooses for each value of `arguments`.
    pub fn arbitrary(&self, sort: Sort, arguments: &[Term]) -> Term {
        self.apply(self.unknown(sort), arguments)
    }

    pub fn constants(&self, count: usize) -> Vec<Term> {
        (0..count).map(|_| self.arbitrary(Sort::Int, &[])).collect()
    }

    pub fn lay_down(&self, unknown: Unknown, law: Term) {
        self.laws.borrow_mut().insert(unknown, law);
    }

    pub(super) fn law(&self, unknown: Unknown) -> Option<Term> {
        self.laws.borrow().get(&unknown).copied()
    }

    pub fn int(&self, value: impl Into<i128>) -> Term {
        self.make(Op::Int(value.into()), Vec::new())
    }

    pub fn value(&self, term: Term) -> Option<i128> {
        if let Op::Int(value) = self.node(term).op { Some(value) } else { None }
    }

    pub fn free(&self, term: Term) -> Vec<Term> {
        self.node(term).free.clone()
    }

    pub fn has_quantifier(&self, term: Term) -> bool {
        self.node(term).has_quantifier
    }

    pub fn and(&self, parts: impl IntoIterator<Item = Term>) -> Term {
        self.junction(Op::And, Term::TRUE, parts)
    }

    pub fn or(&self, parts: impl IntoIterator<Item = Term>) -> Term {
        self.junction(Op::Or, Term::FALSE, parts)
    }

    fn junction(&self, op: Op, neutral: Term, given: impl IntoIterator<Item = Term>) -> Term {
        let (deciding, mut parts) = (Term::truth(neutral == Term::FALSE), Vec::new());
        for part in given.into_iter().filter(|&part| part != neutral) {
            let node = self.node(part);
            match node.op == op && !node.free.is_empty() {
                _ if part == deciding => return deciding,
                true => parts.extend(&node.operands),
                false => parts.push(part),
            }
        }
        parts.sort_unstable();
        parts.dedup();
        let has_opposite = |&part: &Term| {
            let node = self.node(part);
            node.op == Op::Not && parts.binary_search(&node.operands[0]).is_ok()
        };
        match parts[..] {
            [] => neutral,
            [only] => only,
            _ if parts.iter().any(has_opposite) => deciding,
            _ => self.make(op, parts),
        }
    }

    pub fn not(&self, term: Term) -> Term {
        let node = self.node(term);
        match node.op {
            Op::Bool(truth) => Term::truth(!truth),
            Op::Not => node.operands[0],
            _ => self.make(Op::Not, vec![term]),
        }
    }

    pub fn implies(&self, condition: Term, consequence: Term) -> Term {
        self.or([self.not(condition), consequence])
    }

    pub fn equal(&self, left: Term, right: Term) -> Term {
        match self.value(left).and(self.value(right)) {
            _ if left == right => Term::TRUE,
            Some(_) => Term::FALSE,
            None => self.make(Op::Equal, vec![left.min(right), left.max(right)]),
        }
    }

    pub fn same(&self, left: &[Term], right: &[Term]) -> Term {
        self.and(left.iter().zip(right).map(|(&left, &right)| self.equal(left, right)))
    }

    pub fn at_most(&self, left: Term, right: Term) -> Term {
        match self.value(left).zip(self.value(right)) {
            _ if left == right => Term::TRUE,
            Some((left, right)) => Term::truth(left <= right),
            None => self.make(Op::AtMost, vec![left, right]),
        }
    }

    pub fn less(&self, left: Term, right: Term) -> Term {
        self.not(self.at_most(right, left))
    }

    pub fn within(&self, term: Term, low: i64, high: i64) -> Term {
        match self.value(term) {
            Some(value) => Term::truth((low.into()..=high.into()).contains(&value)),
            None if low == high => self.equal(term, self.int(low)),
            None => self.make(Op::Within(low, high), vec![term]),
        }
    }

    pub fn sum(&self, parts: impl IntoIterator<Item = Term>) -> Term {
        let (mut constant, mut rest) = (0_i128, Vec::new());
        for part in parts {
            match self.value(part).and_then(|value| constant.checked_add(value)) {
                Some(total) => constant = total,
                None => rest.push(part),
            }
        }
        rest.extend((constant != 0 || rest.is_empty()).then(|| self.int(constant)));
        if let [only] = rest[..] { only } else { self.make(Op::Add, rest) }
    }

    pub fn multiply(&self, left: Term, right: Term) -> Term {
        match (self.value(left), self.value(right), self.blurred.get()) {
            (Some(left), Some(right), _) if left.checked_mul(right).is_some() => self.int(left * right),
            (None, None, Some([product, _])) => self.blur(product, left, right),
            _ => self.make(Op::Multiply, vec![left, right]),
        }
    }

    pub fn negative(&self, term: Term) -> Term {
        self.multiply(self.int(-1), term)
    }

    pub fn subtract(&self, left: Term, right: Term) -> Term {
        self.sum([left, self.negative(right)])
    }

    /// The result means nothing unless the divisor is positive.
    pub fn divide(&self, left: Term, right: Term) -> Term {
        match (self.value(left), self.value(right), self.blurred.get()) {
            (_, Some(..=0), _) => self.int(0),
            (Some(left), Some(right), _) => self.int(left.div_euclid(right)),
            (_, None, Some([_, quotient])) => self.blur(quotient, left, right),
            _ => self.make(Op::Divide, vec![left, right]),
        }
    }

    /// One of two integers.
    pub fn choose(&self, condition: Term, then: Term, otherwise: Term) -> Term {
        match condition {
            Term::FALSE => otherwise,
            _ if condition == Term::TRUE || then == otherwise => then,
            _ => self.make(Op::If, vec![condition, then, otherwise]),
        }
    }

    /// `term`, with each of `variables` replaced by the value beside it.
    pub fn substitute(&self, term: Term, variables: &[Term], values: &[Term]) -> Term {
        let pairs: Vec<(Term, Term)> = variables
            .iter()
            .copied()
            .zip(values.iter().copied())
            .filter(|(variable, value)| variable != value)
            .collect();
        self.replace(term, &pairs, &mut FxHashMap::default())
    }

    fn replace(&self, term: Term, pairs: &[(Term, Term)], done: &mut FxHashMap<Term, Term>) -> Term {
        let node = self.node(term);
        let Some(&(_, value)) = pairs.iter().find(|(variable, _)| node.free.binary_search(variable).is_ok()) else {
            return term;
        };
        if let Some(&replaced) = done.get(&term).or(self.is_exhausted().then_some(&term)) {
            return replaced;
        }
        let mut each = node.operands.iter().map(|&operand| self.replace(operand, pairs, done));
        let replaced = match node.op {
            Op::Variable(_) => value,
            Op::And => self.and(each),
            Op::Or => self.or(each),
            Op::Exists => self.replace_inside(node.operands[0], &node.operands[1..], pairs),
            op => self.remake(op, Vec::from_iter(&mut each)),
        };
        done.insert(term, replaced);
        replaced
    }

    /// The bound variables get new names, so that they capture nothing.
    fn replace_inside(&self, body: Term, bound: &[Term], pairs: &[(Term, Term)]) -> Term {
        let renamed = self.variables(bound.len());
        let outer = pairs.iter().copied().filter(|(variable, _)| !bound.contains(variable));
        let pairs: Vec<_> = bound.iter().copied().zip(renamed.iter().copied()).chain(outer).collect();
        self.exists(&renamed, self.replace(body, &pairs, &mut FxHashMap::default()))
    }

    fn remake(&self, op: Op, operands: Vec<Term>) -> Term {
        match (op, &operands[..]) {
            (Op::Not, &[only]) => self.not(only),
            (Op::Within(low, high), &[only]) => self.within(only, low, high),
            (Op::Equal, &[left, right]) => self.equal(left, right),
            (Op::AtMost, &[left, right]) => self.at_most(left, right),
            (Op::Multiply, &[left, right]) => self.multiply(left, right),
            (Op::Divide, &[left, right]) => self.divide(left, right),
            (Op::If, &[condition, then, otherwise]) => self.choose(condition, then, otherwise),
            (Op::Add, _) => self.sum(operands),
            _ => self.make(op, operands),
        }
    }
}
