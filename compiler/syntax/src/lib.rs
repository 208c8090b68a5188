//! From bytes to syntax trees: decoding, the eFLINT grammar, and includes.
//!
//! ```
//! use eflintc_syntax::{Limits, load_text};
//!
//! let loaded = load_text("lease.eflint", "Fact tenant. +tenant(Ines).", Limits::default());
//! assert_eq!(loaded.phrases.len(), 2);
//! ```

pub mod ast;
mod date;
mod decode;
mod diagnostic;
mod files;
mod limits;
mod loader;
mod parser;
mod slips;
mod source;
mod visible;

pub use date::Date;
pub use decode::{Decoded, decode, encode_like, is_composed};
pub use diagnostic::{Diagnostic, Severity, nearest};
pub use files::{Disk, Files, NoFiles};
pub use limits::Limits;
pub use loader::{FrontEnd, Loaded, Loader, READING_FLAG, is_l4, load_text};
pub use parser::{KEYWORDS, ParseMemory, format_text, is_bare_atom};
pub use slips::{capitalised, explain_slips};
pub use source::{FileId, Include, SourceFile, Sources, Span, comment_start};
pub use visible::visible;
