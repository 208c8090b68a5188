//! Source texts and positions in them.

use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(pub u32);

/// A range of bytes in one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of `self` to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }
}

#[derive(Clone, Debug)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    line_starts: Vec<u32>,
}

/// Which file an `#include` or `#require` turned out to mean.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Include {
    pub from: FileId,
    pub path: String,
    pub target: FileId,
}

/// Every text of a program, and how the texts include each other.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// Shared, so that a copy costs little.
    files: Vec<Arc<SourceFile>>,
    pub roots: Vec<FileId>,
    pub includes: Vec<Include>,
}

impl Sources {
    pub fn add(&mut self, name: String, text: String) -> FileId {
        let breaks = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let line_starts = std::iter::once(0).chain(breaks).collect();
        self.files.push(Arc::new(SourceFile { name, text, line_starts }));
        FileId(self.files.len() as u32 - 1)
    }

    /// Forgets the files after the first `count`.
    pub fn truncate(&mut self, count: usize) {
        let is_kept = |file: FileId| (file.0 as usize) < count;
        self.files.truncate(count);
        self.roots.retain(|&root| is_kept(root));
        self.includes.retain(|include| is_kept(include.from));
    }

    pub fn files(&self) -> &[Arc<SourceFile>] {
        &self.files
    }

    pub fn file(&self, id: FileId) -> &SourceFile {
        &self.files[id.0 as usize]
    }

    pub fn text(&self, span: Span) -> &str {
        let file = self.files.get(span.file.0 as usize);
        file.and_then(|file| file.text.get(span.start as usize..span.end as usize)).unwrap_or("")
    }

    /// The text of `span` on one line, without its comments.
    pub fn excerpt(&self, span: Span) -> String {
        let lines = self.text(span).lines().map(|line| line[..comment_start(line).unwrap_or(line.len())].trim());
        lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ").replace(char::is_control, " ")
    }

    /// The line on which `span` starts, counted from 1.
    pub fn line(&self, span: Span) -> usize {
        self.file(span.file).line_starts.partition_point(|&start| start <= span.start)
    }

    /// `file:line`
    pub fn location(&self, span: Span) -> String {
        format!("{}:{}", self.file(span.file).name, self.line(span))
    }

    /// The comment above a clause, or else above the nearest line before it that is not indented.
    pub fn comment_over_clause(&self, span: Span) -> Vec<&str> {
        let (file, own) = (self.file(span.file), self.comment_above(span));
        let is_heading = |start: &&u32| !file.text[**start as usize..].starts_with([' ', '\t', '/']);
        let heading = file.line_starts[..self.line(span)].iter().rfind(is_heading).filter(|_| own.is_empty());
        heading.map_or(own, |&start| self.comment_above(Span { start, ..span }))
    }

    /// The comment lines directly above `span`, where authors cite their source.
    pub fn comment_above(&self, span: Span) -> Vec<&str> {
        let file = self.file(span.file);
        let above = &file.text[..file.line_starts[self.line(span) - 1] as usize];
        let comments = above.lines().rev().map_while(|line| line.trim_start().strip_prefix("//"));
        let mut lines: Vec<&str> = comments.map(str::trim).collect();
        lines.reverse();
        lines
    }
}

/// Where the comment on a line starts, if it has one.
pub fn comment_start(line: &str) -> Option<usize> {
    let (bytes, mut quoted, mut at) = (line.as_bytes(), false, 0);
    while at < bytes.len() {
        match bytes[at] {
            b'\\' if quoted => at += 1,
            b'"' => quoted = !quoted,
            b'/' if !quoted && bytes.get(at + 1) == Some(&b'/') => return Some(at),
            _ => {}
        }
        at += 1;
    }
    None
}
