//! The source of a rule, for the comments on its code.

use eflintc_model::logic::Rule;
use eflintc_model::{ClauseRole, TypeId};
use eflintc_syntax::Span;

use super::Lowering;
use crate::naming::comment;
use crate::tree::Stmt;

/// Longer declarations are cut short in the NatSpec.
const MOST_QUOTED_LINES: usize = 40;
const LONGEST_QUOTED_LINE: usize = 400;

fn quoted(line: &str) -> String {
    comment(&line.trim_end().chars().take(LONGEST_QUOTED_LINE).collect::<String>())
}

impl Lowering<'_> {
    /// `file:line`, without the folder, which differs between machines.
    fn place_of(&self, span: Span) -> String {
        let file = &self.sources.file(span.file).name;
        comment(&format!("{}:{}", file.rsplit(['/', '\\']).next().unwrap_or(file), self.sources.line(span)))
    }

    /// A clause of `owner` as it was written, and where.
    fn quote_clause(&self, owner: TypeId, span: Span) -> String {
        let clause = self.spec[owner].clauses.iter().find(|clause| clause.span() == span);
        let role = clause.map_or("", |clause| clause.role.keyword());
        format!("{role} {} ({})", quoted(&self.sources.excerpt(span)), self.place_of(span)).trim_start().to_owned()
    }

    pub(super) fn quote_rule(&self, owner: TypeId, rule: &Rule) -> Option<Stmt> {
        rule.span.map(|span| Stmt::Comment(self.quote_clause(owner, span)))
    }

    pub(super) fn quote_clauses(&self, owner: TypeId, role: ClauseRole) -> Vec<String> {
        self.spec[owner].clauses(role).map(|clause| self.quote_clause(owner, clause.span())).collect()
    }

    /// A type's declaration with the comment above it, then the clauses that were added elsewhere.
    pub(super) fn quote_type(&self, id: TypeId) -> Vec<String> {
        let ty = &self.spec[id];
        let mut lines = Vec::new();
        if let Some(span) = ty.span {
            lines.push(format!("From {}:", self.place_of(span)));
            let above = self.sources.comment_above(span).into_iter().map(|line| format!("// {line}"));
            let written = above.chain(self.sources.text(span).lines().map(str::to_owned));
            lines.extend(written.take(MOST_QUOTED_LINES).map(|line| format!("  {}", quoted(&line))));
        }
        let is_inside = |clause: Span| {
            ty.span.is_some_and(|span| span.file == clause.file && (span.start..span.end).contains(&clause.start))
        };
        let elsewhere = ty.clauses.iter().map(|clause| clause.span()).filter(|&span| !is_inside(span));
        lines.extend(elsewhere.map(|span| format!("  {}", self.quote_clause(id, span))));
        lines
    }

    /// A type's name for a comment.
    pub(super) fn shown(&self, id: TypeId) -> String {
        format!("`{}`", comment(&self.spec[id].name))
    }
}
