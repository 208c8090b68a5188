//! What the comment above a declaration says: its article, and its wording.

use std::collections::BTreeMap;

use eflintc_model::{Spec, Type, TypeId};
use eflintc_syntax::{Diagnostic, Sources, visible};

/// Starts a wording that has no field to be known by.
const MARK: &str = "wording:";
const LONGEST_ARTICLE: usize = 40;

#[derive(Clone, Debug, Default)]
pub(super) struct Comment {
    pub article: Option<String>,
    pub text: String,
    pub template: Option<Template>,
    pub fault: Option<Diagnostic>,
}

#[derive(Clone, Debug)]
pub(super) struct Template {
    pub text: String,
    /// Each piece of text, and the position of the field after it.
    pieces: Vec<(String, Option<usize>)>,
}

/// The names that a wording can have in braces. An atomic type's value goes by its own.
fn field_names(ty: &Type) -> Vec<&str> {
    ty.fields().iter().map(|field| &*field.name).chain(ty.primitive().map(|_| &*ty.name)).collect()
}

/// The text before each pair of braces, and what is between them.
fn pieces(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    text.split_inclusive('}').map(|piece| match piece.strip_suffix('}').and_then(|piece| piece.rsplit_once('{')) {
        Some((before, name)) => (before, Some(name.trim())),
        None => (piece, None),
    })
}

impl Template {
    /// `Err` is a name that the type does not have.
    fn parse(text: &str, names: &[&str]) -> Result<Self, String> {
        let position = |name: &str| names.iter().position(|own| *own == name).ok_or_else(|| name.to_owned());
        let text = text.trim().trim_end_matches('.');
        let each = pieces(text).map(|(before, name)| Ok((before.to_owned(), name.map(position).transpose()?)));
        Ok(Self { text: text.to_owned(), pieces: each.collect::<Result<_, String>>()? })
    }

    pub fn filled(&self, fields: &[String]) -> String {
        let value = |field: &Option<usize>| field.and_then(|field| fields.get(field)).map_or("", String::as_str);
        self.pieces.iter().flat_map(|(text, field)| [text.as_str(), value(field)]).collect()
    }
}

/// `Article 2` and the rest, for `Article 2: the rest`.
fn split_article(line: &str) -> Option<(&str, &str)> {
    let (label, rest) = line.split_once(':')?;
    let has_digit = |text: &str| text.contains(|letter: char| letter.is_ascii_digit());
    let ends_in_number = label
        .split_whitespace()
        .next_back()
        .is_some_and(|last| has_digit(last) || last.len() == 1 || last.ends_with(')'));
    let is_numbered = has_digit(label) && ends_in_number && !label.contains('{');
    let is_label = is_numbered && label.len() <= LONGEST_ARTICLE && label.split_whitespace().count() <= 5;
    is_label.then(|| (label.trim(), rest.trim())).filter(|_| rest.is_empty() || rest.starts_with(' '))
}

fn ends_sentence(line: &str) -> bool {
    line.is_empty() || line.ends_with(['.', '!', '?', ':'])
}

impl Comment {
    fn parse(lines: &[&str], ty: &Type) -> Self {
        let names = field_names(ty);
        let (mut comment, mut prose, mut wording) = (Self::default(), Vec::new(), Vec::<String>::new());
        // The first line of prose that a wrapped wording could have begun on.
        let mut sentence_start = 0;
        for line in lines.iter().map(|line| visible(line)) {
            let (article, rest) = split_article(&line).map_or((None, &*line), |(article, rest)| (Some(article), rest));
            comment.article = comment.article.or(article.map(str::to_owned));
            let marked =
                rest.get(..MARK.len()).filter(|start| start.eq_ignore_ascii_case(MARK)).map(|_| &rest[MARK.len()..]);
            let has_field = pieces(rest).any(|(_, name)| name.is_some_and(|name| names.contains(&name)));
            let goes_on = wording.last().is_some_and(|before| !ends_sentence(before));
            let Some(words) = marked.or((has_field || goes_on).then_some(rest)) else {
                prose.push(rest.to_owned());
                sentence_start = if article.is_some() || ends_sentence(rest) { prose.len() } else { sentence_start };
                continue;
            };
            if marked.is_none() && words.starts_with(char::is_lowercase) {
                wording.extend(prose.drain(sentence_start..));
            }
            wording.push(words.trim().to_owned());
        }
        comment.text = prose.join(" ").trim().to_owned();
        match Template::parse(&wording.join(" "), &names) {
            Ok(template) => comment.template = Some(template).filter(|template| !template.text.is_empty()),
            Err(name) => {
                let message = format!(
                    "the wording of `{}` has `{{{name}}}`, which is none of its fields, so it is not used",
                    ty.name
                );
                comment.fault = Some(Diagnostic::warning(ty.span, message).suggesting(&name, names.iter().copied()));
            }
        }
        comment
    }
}

/// A declaration without an article of its own is under the last one before it in its file.
pub(super) fn of_all(spec: &Spec, sources: &Sources) -> BTreeMap<TypeId, Comment> {
    let mut declared: Vec<_> = spec.types().filter_map(|(id, ty)| Some((ty.span?, id))).collect();
    declared.sort_by_key(|(span, _)| (span.file.0, span.start));
    let mut comments = BTreeMap::new();
    for in_file in declared.chunk_by(|a, b| a.0.file == b.0.file) {
        let (mut heading, mut last_line) = (Comment::default(), 0);
        for &(span, id) in in_file {
            // A comment is that of the first declaration on the next line.
            let is_first = std::mem::replace(&mut last_line, sources.line(span)) != last_line;
            let mut comment =
                Comment::parse(&if is_first { sources.comment_above(span) } else { Vec::new() }, &spec[id]);
            if comment.article.is_some() {
                heading = comment.clone();
            } else if comment.text.is_empty() {
                (comment.article, comment.text) = (heading.article.clone(), heading.text.clone());
            } else {
                comment.article = heading.article.clone();
            }
            comments.insert(id, comment);
        }
    }
    comments
}
