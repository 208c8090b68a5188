//! The tree and the frame around it, as Solidity text.

mod contests;
mod declarations;
mod frame;
mod interface;
mod print;
mod storage;
mod validate;

pub use frame::contract;
pub use interface::{Interface, interface};
pub use validate::validate;

use eflintc_templates::Template;

use crate::Error;

/// Renders a template, without the empty lines that its unused parts leave.
fn render(template: Template, data: &serde_json::Value) -> Result<String, Error> {
    let source = template.render(data).map_err(|error| Error::Internal(error.to_string()))?;
    let mut lines: Vec<&str> = source.lines().map(str::trim_end).collect();
    lines.dedup_by(|line, before| line.is_empty() && (before.is_empty() || before.ends_with('{')));
    Ok(lines.join("\n").replace("\n\n}", "\n}") + "\n")
}
