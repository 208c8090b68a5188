//! Runs checked eFLINT programs on an incremental Datalog engine.
//!
//! ```
//! use eflintc_interp::{Interpreter, Options};
//! use eflintc_model::Program;
//!
//! let program = Program::parse("Fact guest Identified by Ines  Act enter Actor guest. enter(Ines).")?;
//! let mut interpreter = Interpreter::new(Options::default());
//! let mut violations = Vec::new();
//! for phrase in &program.phrases {
//!     violations.extend(interpreter.phrase(phrase, (&program).into())?.violations);
//! }
//! assert_eq!(program.printer().short(&violations[0].instance), "enter(Ines)");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod clock;
mod engine;
mod error;
mod explain;
mod inspect;
mod interpreter;
mod json;
mod outcome;
mod position;
mod powers;
mod search;
mod step;

pub use error::{Error, ErrorKind};
pub use explain::{Bindings, Cited, Claim, Detail, Explanation, Origin};
pub use interpreter::{Context, Interpreter, Options};
pub use outcome::{Answer, Missing, Outcome, Performed, Reply, Request, StatedChange, Violation, ViolationKind};
pub use position::Position;
pub use powers::{Choice, OpenPower, Powers};
pub use search::{Ending, Findings, Search, Timeline};
