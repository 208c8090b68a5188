//! Open names, from their text to their numbers.

use eflintc_model::{Leaf, Primitive};

use super::value::Value;
use super::{Lowering, Purpose};
use crate::open::written_name_number;
use crate::tree::{Expr, Function, Op, Parameter, Stmt, Support, Type, call, when};

/// More names get a function for each run of so many, so that they can be split.
const MOST_NAMES_TOGETHER: usize = 64;

/// What a function does with the text of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intake {
    /// It puts it on the record.
    Recording,
    Asking,
}

impl Lowering<'_> {
    /// The number of `text` as a value of `leaf`.
    pub(super) fn number_of_name(&mut self, text: Expr, leaf: &Leaf, intake: Intake) -> Expr {
        let is_party = Expr::Bool(self.bounds.open.spelled.contains(&leaf.ty));
        let number = call(if intake == Intake::Recording { Support::Named } else { Support::Name }, [text, is_party]);
        let runs = (0..self.bounds.names.len()).step_by(MOST_NAMES_TOGETHER);
        runs.fold(number, |number, first| {
            call(self.define(Purpose::Listed(first), "_listed".into(), |this| this.listed_from(first)), [number])
        })
    }

    fn listed_from(&mut self, first: usize) -> Function {
        let number = Parameter::new(Type::Uint, self.local("number"));
        let names = self.bounds.names.iter().zip(0..).skip(first).take(MOST_NAMES_TOGETHER);
        let each = names.flat_map(|(&symbol, code)| {
            let is_it =
                number.value().op(Op::Equal, Expr::Word(written_name_number(self.plan.terms.symbols.text(symbol))));
            when(is_it, vec![Stmt::Return(Some(self.constant(Primitive::Text, code).expr))])
        });
        let body = each.chain([Stmt::Return(Some(number.value()))]).collect();
        let doc = "A string that the agreement itself has keeps its position as its number.".to_owned();
        Function::new(vec![number], body).returning(Type::Uint).documented([doc])
    }

    /// A string of the opening state that the rules do not know.
    pub(super) fn open_constant(&self, leaf: &Leaf, symbol: i64) -> Value {
        self.of_leaf(leaf, Expr::Word(written_name_number(self.plan.terms.symbols.text(symbol))))
    }
}
