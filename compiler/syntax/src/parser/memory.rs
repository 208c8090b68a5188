//! What was parsed of a text before an edit, so that an editor has only the edit parsed again.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::Section;
use crate::ast::{Clause, ClauseKind, Declaration, Expr, ExprKind, Name, Statement};
use crate::{FileId, Limits, Span};

/// The grammar looks past an item: at most to the end of the line of the item after its full stop.
const ITEMS_LOOKED_AT: usize = 3;

/// For a [`Loader`](crate::Loader) that reads the same files again and again.
#[derive(Default)]
pub struct ParseMemory(RefCell<FxHashMap<String, Earlier>>);

/// A declaration or statement that gave no warning.
#[derive(Clone)]
pub(super) enum Piece {
    Declaration(Declaration, Span),
    Statement(Statement),
}

pub(super) struct Item {
    pub piece: Piece,
    pub length: usize,
    pub terms: usize,
    pub section: Section,
}

/// Where each item starts, and what it was if that is worth keeping.
type Items = Vec<(usize, Option<Item>)>;

struct Earlier {
    text: String,
    limits: Limits,
    items: Items,
}

/// The memory of one file while it is parsed.
pub(crate) struct Recall {
    /// By where they start in the new text.
    unchanged: FxHashMap<usize, Item>,
    items: Items,
}

impl ParseMemory {
    pub(crate) fn recall(&self, name: &str, file: FileId, text: &str, limits: Limits) -> Recall {
        let earlier = self.0.borrow_mut().remove(name).filter(|earlier| earlier.limits == limits);
        Recall {
            unchanged: earlier.map(|earlier| earlier.unchanged(file, text)).unwrap_or_default(),
            items: Vec::new(),
        }
    }

    pub(crate) fn keep(&self, name: &str, text: &str, limits: Limits, recall: Recall) {
        self.0.borrow_mut().insert(name.to_owned(), Earlier { text: text.to_owned(), limits, items: recall.items });
    }
}

impl Recall {
    pub(super) fn take(&mut self, at: usize, section: Section) -> Option<Item> {
        self.unchanged.remove(&at).filter(|item| item.section == section)
    }

    pub(super) fn note(&mut self, at: usize, item: Option<Item>) {
        self.items.push((at, item));
    }
}

fn common_length(pairs: impl Iterator<Item = (u8, u8)>) -> usize {
    pairs.take_while(|(was, is)| was == is).count()
}

impl Earlier {
    fn unchanged(self, file: FileId, text: &str) -> FxHashMap<usize, Item> {
        let same_start = common_length(self.text.bytes().zip(text.bytes()));
        let same_end = common_length(self.text.bytes().rev().zip(text.bytes().rev()));
        let edited_line = self.text.as_bytes()[..same_start].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
        let before_edit =
            self.items.partition_point(|(start, _)| *start <= edited_line).saturating_sub(ITEMS_LOOKED_AT);
        let growth = text.len() as isize - self.text.len() as isize;
        let after_edit = self.text.len() - same_end;
        let moved = self.items.into_iter().enumerate().filter_map(|(position, (start, item))| {
            let by = if position < before_edit { 0 } else { (start >= after_edit).then_some(growth)? };
            let mut item = item?;
            Shift { file, by: by as i32 }.piece(&mut item.piece);
            Some((start.checked_add_signed(by)?, item))
        });
        moved.collect()
    }
}

#[derive(Clone, Copy)]
struct Shift {
    file: FileId,
    by: i32,
}

impl Shift {
    fn span(self, span: &mut Span) {
        let moved = |offset: u32| offset.wrapping_add_signed(self.by);
        *span = Span { file: self.file, start: moved(span.start), end: moved(span.end) };
    }

    fn names<'a>(self, names: impl IntoIterator<Item = &'a mut Name>) {
        names.into_iter().for_each(|name| self.span(&mut name.span));
    }

    fn piece(self, piece: &mut Piece) {
        match piece {
            Piece::Declaration(declaration, span) => {
                self.span(span);
                self.declaration(declaration);
            }
            Piece::Statement(statement) => {
                self.span(&mut statement.span);
                self.expression(&mut statement.expr);
            }
        }
    }

    fn declaration(self, declaration: &mut Declaration) {
        let (name, clauses, span) = match declaration {
            Declaration::Type(ty) | Declaration::Refinement(ty) => (&mut ty.name, &mut ty.clauses, &mut ty.span),
            Declaration::Extension { name, clauses, span } => (name, clauses, span),
            Declaration::Placeholder { names, target } => return self.names(names.iter_mut().chain([target])),
            Declaration::Broken(name) => return self.names([name]),
            Declaration::Reading(_) => return,
        };
        self.names([name]);
        self.span(span);
        clauses.iter_mut().for_each(|clause| self.clause(clause));
    }

    fn clause(self, clause: &mut Clause) {
        self.span(&mut clause.span);
        match &mut clause.kind {
            ClauseKind::Fields(names) | ClauseKind::RelatedTo(names) => self.names(names),
            ClauseKind::Role(_, name) | ClauseKind::Link(_, name) => self.names([name]),
            ClauseKind::Expression(_, expr) => self.expression(expr),
            ClauseKind::Bracketed(name, _) => self.names(std::slice::from_mut(name)),
            ClauseKind::Primitive(_) | ClauseKind::Values(_) | ClauseKind::Open | ClauseKind::Closed => {}
        }
    }

    fn expression(self, expr: &mut Expr) {
        self.span(&mut expr.span);
        match &mut expr.kind {
            ExprKind::Apply(name, arguments) => {
                self.names([&mut **name]);
                for argument in arguments {
                    self.names(argument.label.as_deref_mut());
                    self.expression(&mut argument.value);
                }
            }
            ExprKind::Project(inner, field) => {
                self.names([field]);
                self.expression(inner);
            }
            ExprKind::Quantifier(_, variables, body) => {
                self.names(variables);
                self.expression(body);
            }
            ExprKind::Group(inner)
            | ExprKind::Not(inner)
            | ExprKind::Test(_, inner)
            | ExprKind::Aggregate(_, inner) => self.expression(inner),
            ExprKind::Arithmetic(_, left, right) | ExprKind::Compare(_, left, right) | ExprKind::When(left, right) => {
                self.expression(left);
                self.expression(right);
            }
            ExprKind::And(parts) | ExprKind::Or(parts) => parts.iter_mut().for_each(|part| self.expression(part)),
            ExprKind::Bool(_) | ExprKind::Int(_) | ExprKind::Text(_) | ExprKind::Variable(_) | ExprKind::Wildcard => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Loader, NoFiles};

    const TEXT: &str = "Fact guest Identified by Ines, Joop\nOpen\nFact paid Identified by guest // é\n\
        Placeholder host For guest\nAct enter Actor guest Holds when (Exists paid: paid.guest == guest)\n\
        Creates paid(guest = guest).\n+paid(Ines). ?1 < 2. ?Count(Foreach paid: 1) > 0.\n##\nFact guest.\n###\n\
        paid(Joop).\n####\nenter(Ines).\n{ enter(Joop). -paid(Joop) }\nExtend Act enter Terminates paid().\n";

    #[test]
    fn every_edit_parses_as_it_would_afresh() {
        let memory = ParseMemory::default();
        let load = |text: &str, memory: Option<&ParseMemory>| {
            let mut loader = Loader::new(&NoFiles, Limits::default()).with_memory(memory);
            loader.text("inn.eflint", text);
            format!("{:?}", loader.finish())
        };
        for (at, letter) in TEXT.char_indices() {
            let (before, after) = (&TEXT[..at], &TEXT[at + letter.len_utf8()..]);
            for typed in ["", ".", "\n", " Holds when "] {
                for text in [&format!("{before}{typed}{after}"), TEXT] {
                    assert_eq!(load(text, Some(&memory)), load(text, None), "{text}");
                }
            }
        }
        let edited = TEXT.replace("?1 <", "?10 <");
        assert!(memory.recall("inn.eflint", FileId(0), &edited, Limits::default()).unchanged.len() >= 9);
    }
}
