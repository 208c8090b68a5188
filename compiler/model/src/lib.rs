//! From syntax trees to the checked [`Spec`], the one input of the interpreter and the back ends.
//!
//! A [`Spec`] has two views of the same declarations. [`Type`]s carry typed expressions in the
//! author's terms, where an expression may have no value. [`logic`] restates them as two-valued
//! rules over flat rows of integers, which is what gets evaluated and compiled.
//!
//! ```
//! use eflintc_model::Program;
//!
//! let program = Program::parse("Fact tenant Identified by Ines, Joop.").expect("a correct program");
//! let spec = program.spec();
//! assert_eq!(spec.size(spec.find("tenant").expect("declared")), Some(2));
//! ```

mod check;
pub mod expr;
mod instance;
pub mod logic;
mod program;
mod spec;
mod symbols;
mod values;

pub use check::Checker;
pub use eflintc_syntax::ast::{
    Aggregation, Arithmetic, Change, ClauseRole, Comparison, Kind, Primitive, Reading, StatementKind, Test,
};
pub use instance::{Instance, Printer, Row, quote};
pub use program::{Operand, Phrase, Program, Rejected, Statement};
pub use spec::{Field, Leaf, Shape, Spec, Type, TypeId};
pub use symbols::Symbols;
pub use values::ValueSet;
