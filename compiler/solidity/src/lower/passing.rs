//! Values as the ABI has them: in parameters, in events, and in the lists of errors and phrases.

use eflintc_driver::{Answerable, Party};
use eflintc_model::{Leaf, Primitive, TypeId};

use super::names::Intake;
use super::value::{Value, solidity_type};
use super::{Lowering, Named, Purpose};
use crate::Passed;
use crate::passes::wide::MOST_ON_STACK;
use crate::tree::{
    Expr, Fault, Function, Known, Op, Parameter, Stmt, Support, Type, call, number, run, variable, when,
};

/// An instance as it comes from outside.
pub struct Incoming {
    pub row: Vec<Value>,
    /// Each argument that can be outside its domain, with its type.
    unchecked: Vec<(TypeId, Expr)>,
    /// The locals that `row` refers to. They may be declared only once the arguments are checked.
    pub decoding: Vec<Stmt>,
}

impl<'a> Lowering<'a> {
    fn passed(&self, leaf: &Leaf) -> Passed {
        self.plan.surface[leaf.ty].passed
    }

    /// The leaves of `ty` that have an argument.
    pub(super) fn passed_leaves(&self, ty: TypeId) -> Vec<&'a Leaf> {
        self.spec[ty].leaves.iter().filter(|leaf| self.passed(leaf) != Passed::Omitted).collect()
    }

    fn enumeration(&self, leaf: &Leaf) -> Option<Type> {
        self.plan.surface[leaf.ty].enumeration.clone().map(Type::Enum)
    }

    /// The parameters of an external function for an instance of `ty`, which come after `leading` others.
    pub(super) fn external_parameters(
        &mut self,
        ty: TypeId,
        leading: usize,
        intake: Intake,
    ) -> (Vec<Parameter>, Incoming) {
        let leaves = self.passed_leaves(ty);
        let each = leaves.iter().map(|leaf| {
            let plain = if self.passed(leaf) == Passed::Text { Type::Text } else { solidity_type(leaf.primitive) };
            Parameter::new(self.enumeration(leaf).unwrap_or(plain), self.local(&leaf.name))
        });
        let parameters: Vec<Parameter> = each.collect();
        let (mut numbering, mut arguments) = (Vec::new(), Vec::new());
        for ((parameter, leaf), position) in parameters.iter().zip(&leaves).zip(leading as i128..) {
            let argument = match parameter.ty {
                // The arguments of a wide type are read into a row, where the number takes the place of the text.
                Type::Text if leading + leaves.len() > MOST_ON_STACK => {
                    let name = self.number_of_name(call(Support::TextAt, [number(position)]), leaf, intake);
                    numbering.push(Stmt::Assign(parameter.value(), None, name.cast(Type::Int)));
                    parameter.value().cast(Type::Uint)
                }
                Type::Text => {
                    let name = self.number_of_name(parameter.value(), leaf, intake);
                    self.bind_local(&format!("{} name", leaf.name), Type::Uint, name, &mut numbering)
                }
                _ => parameter.value(),
            };
            arguments.push((argument, matches!(parameter.ty, Type::Enum(_))));
        }
        let mut incoming = self.incoming(ty, arguments);
        incoming.decoding.append(&mut numbering);
        (parameters, incoming)
    }

    /// An instance of `ty` from the list of its arguments.
    pub(super) fn listed(&mut self, ty: TypeId, values: &Expr) -> Incoming {
        let elements = elements(values, self.passed_leaves(ty));
        let mut incoming = self.incoming(ty, elements.into_iter().map(|element| (element, false)).collect());
        incoming.row.iter_mut().for_each(|value| value.is_inline = true);
        incoming
    }

    /// Each argument comes with whether it is an enum, which solc checks.
    fn incoming(&mut self, ty: TypeId, arguments: Vec<(Expr, bool)>) -> Incoming {
        let is_narrow = arguments.len() <= MOST_ON_STACK;
        let mut arguments = arguments.into_iter();
        let mut incoming = Incoming { row: Vec::new(), unchecked: Vec::new(), decoding: Vec::new() };
        for leaf in &self.spec[ty].leaves {
            let Some((argument, is_enum)) = (self.passed(leaf) != Passed::Omitted).then(|| arguments.next()).flatten()
            else {
                incoming.row.push(self.of_leaf(leaf, number(0)));
                continue;
            };
            incoming
                .unchecked
                .extend((!is_enum && self.passed(leaf) != Passed::Text).then(|| (leaf.ty, argument.clone())));
            let mut value = match self.passed(leaf) {
                Passed::Position if is_enum => self.unrank(argument.clone().cast(Type::Uint), leaf),
                Passed::Position => self.unrank(argument.clone(), leaf),
                _ => self.of_leaf(leaf, argument.clone()),
            };
            if is_enum && is_narrow && !matches!(value.expr, Expr::Cast(..)) {
                value = self.named(&format!("{} name", leaf.name), value, &mut incoming.decoding);
            }
            incoming.row.push(Value { is_inline: true, argument: is_enum.then_some((leaf.ty, argument)), ..value });
        }
        incoming
    }

    fn is_argument(&mut self, ty: TypeId, argument: Expr) -> Expr {
        match (self.plan.surface[ty].passed, self.bounds.domain(ty).len()) {
            (Passed::Position, 0) => Expr::Bool(false),
            (Passed::Position, count) => argument.op(Op::Less, number(count as i128)),
            _ => self.is_value(ty, argument),
        }
    }

    pub(super) fn is_within_bounds(&mut self, incoming: &Incoming) -> Expr {
        Expr::all(incoming.unchecked.iter().map(|(ty, argument)| self.is_argument(*ty, argument.clone())))
    }

    /// Reverts unless each argument is within its bounds.
    pub(super) fn admit(&mut self, incoming: &Incoming) -> Vec<Stmt> {
        let each = incoming.unchecked.iter().map(|&(ty, ref argument)| {
            let check = self.define(Purpose::Require(ty), format!("_require{}", self.stem(ty)), |this| {
                let primitive = this.spec[ty].leaves[0].primitive;
                let value = Parameter::new(solidity_type(primitive), this.local("value"));
                let shown = if primitive == Primitive::Text { value.value().cast(Type::Int) } else { value.value() };
                let refusal = Stmt::Revert(Fault::OutOfDomain, vec![this.label(ty), shown]);
                let body = when(this.is_argument(ty, value.value()).negated(), vec![refusal]);
                Function::new(vec![value], body)
            });
            run(check, [argument.clone()])
        });
        each.collect()
    }

    /// A row within bounds as the arguments of its event.
    pub(super) fn event_arguments(&mut self, ty: TypeId, row: &[Value]) -> Vec<Expr> {
        let each = row.iter().zip(&self.spec[ty].leaves).filter_map(|(value, leaf)| match self.passed(leaf) {
            Passed::Omitted => None,
            Passed::Number | Passed::Text => Some(value.expr.clone()),
            Passed::Position => Some(match (&value.argument, self.enumeration(leaf)) {
                (Some((from, argument)), _) if *from == leaf.ty => argument.clone(),
                (_, Some(enumeration)) => self.rank(value, leaf).cast(enumeration),
                (_, None) => self.rank(value, leaf),
            }),
        });
        each.collect()
    }

    /// The same arguments, each as an `int256`.
    pub(super) fn argument_words(&mut self, ty: TypeId, row: &[Value]) -> Vec<Expr> {
        let each = row.iter().zip(&self.spec[ty].leaves).filter_map(|(value, leaf)| match self.passed(leaf) {
            Passed::Omitted => None,
            Passed::Number | Passed::Text => Some(value.word()),
            Passed::Position => Some(match &value.argument {
                Some((from, argument)) if *from == leaf.ty => argument.clone().cast(Type::Uint).cast(Type::Int),
                _ => self.rank(value, leaf).cast(Type::Int),
            }),
        });
        each.collect()
    }

    /// A row within bounds as the list of its arguments.
    pub(super) fn argument_list(&mut self, ty: TypeId, row: &[Value]) -> Expr {
        let words = self.argument_words(ty, row);
        self.list_of(words)
    }

    /// Any values as a list that only the contract reads.
    pub(super) fn value_list(&mut self, row: &[Value]) -> Expr {
        self.list_of(row.iter().map(Value::word).collect())
    }

    pub(super) fn list_of(&mut self, words: Vec<Expr>) -> Expr {
        let length = words.len();
        let maker = self.define(Purpose::Values(length), format!("_values{length}"), |this| {
            let parameters: Vec<Parameter> =
                (0..length).map(|column| Parameter::new(Type::Int, this.local(&format!("value{column}")))).collect();
            let values = variable("values");
            let mut body = vec![Stmt::Let(Type::Values, "values".into(), Expr::NewValues(length))];
            for (parameter, column) in parameters.iter().zip(0..) {
                body.push(Stmt::Assign(values.clone().index(number(column)), None, parameter.value()));
            }
            body.push(Stmt::Return(Some(values)));
            Function::new(parameters, body).returning(Type::Values)
        });
        call(maker, words)
    }

    /// Who answers for an instance.
    pub(super) fn party(&mut self, ty: TypeId, row: &[Value]) -> Expr {
        match self.plan.terms.answerable(self.spec, ty) {
            Answerable::Recorder => Expr::Known(Known::Recorder),
            Answerable::FirstValue => row[0].as_party(),
            Answerable::FirstField(field) => {
                let first = self.named_constant(Named::Party(field), Party::instance(field, 0).0);
                first.op(Op::Add, self.pack(row, &self.spec[field].leaves))
            }
        }
    }
}

impl Value {
    pub(super) fn as_party(&self) -> Expr {
        match self.primitive {
            Primitive::Text => self.expr.clone(),
            Primitive::Int => Expr::Known(Known::Numbered).op(Op::Add, self.expr.clone()).cast(Type::Uint),
        }
    }
}

/// The elements of an `int256[]`, each as the type of its leaf.
pub fn elements<'l>(list: &Expr, leaves: impl IntoIterator<Item = &'l Leaf>) -> Vec<Expr> {
    let each = leaves.into_iter().zip(0..).map(|(leaf, column)| {
        let element = list.clone().index(number(column));
        if leaf.primitive == Primitive::Text { element.cast(Type::Uint) } else { element }
    });
    each.collect()
}
