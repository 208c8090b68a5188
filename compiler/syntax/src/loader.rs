//! Reads files in order and splices in what they include.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ast::{Phrase, Reading};
use crate::decode::{decode, normalise};
use crate::parser::{self, Budget, Entry, ParseMemory};
use crate::{Diagnostic, FileId, Files, Include, Limits, NoFiles, SourceFile, Sources, Span};

/// The name of the text that stands for a reading which is given outside the program's files.
pub const READING_FLAG: &str = "--reading";

/// A program's text and its phrases, in the order in which they run.
#[derive(Debug, Default)]
pub struct Loaded {
    pub sources: Sources,
    pub phrases: Vec<Phrase>,
    pub diagnostics: Vec<Diagnostic>,
    /// Part of the program could not be read at all, so checking the rest would only mislead.
    pub incomplete: bool,
}

/// Parses one text that includes no files.
pub fn load_text(name: &str, text: &str, limits: Limits) -> Loaded {
    let mut loader = Loader::new(&NoFiles, limits);
    loader.text(name, text);
    loader.finish()
}

/// Turns a file in another language into eFLINT, line for line.
pub type FrontEnd = fn(&Sources, FileId, Limits) -> Result<String, Vec<Diagnostic>>;

/// Whether `name` ends in `.l4`.
pub fn is_l4(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("l4"))
}

pub struct Loader<'a> {
    l4: Option<FrontEnd>,
    files: &'a dyn Files,
    limits: Limits,
    assertions: bool,
    memory: Option<&'a ParseMemory>,
    loaded: Loaded,
    known: FxHashMap<String, FileId>,
    edges: FxHashSet<(FileId, String)>,
    open: Vec<FileId>,
    bytes_left: usize,
    budget: Budget,
}

impl<'a> Loader<'a> {
    pub fn new(files: &'a dyn Files, limits: Limits) -> Self {
        Self {
            l4: None,
            files,
            limits,
            assertions: false,
            memory: None,
            loaded: Loaded::default(),
            known: FxHashMap::default(),
            edges: FxHashSet::default(),
            open: Vec::new(),
            bytes_left: limits.source_bytes.min(Limits::SOURCE_CEILING),
            budget: Budget::new(limits),
        }
    }

    /// Goes on after `sources`, so that earlier spans stay valid.
    pub fn after(mut self, sources: Sources) -> Self {
        self.loaded.sources = sources;
        self
    }

    /// Also reads `//#assert` and `//#violated` comments as statements.
    pub fn with_assertions(mut self, assertions: bool) -> Self {
        self.assertions = assertions;
        self
    }

    /// Parses only what has changed since a loader last had `memory`.
    pub fn with_memory(mut self, memory: Option<&'a ParseMemory>) -> Self {
        self.memory = memory;
        self
    }

    /// Reads `.l4` files through `front_end`.
    pub fn with_l4(mut self, front_end: FrontEnd) -> Self {
        self.l4 = Some(front_end);
        self
    }

    /// Starts the program with `#reading`, if one is given.
    pub fn with_reading(mut self, reading: Option<Reading>) -> Self {
        reading.into_iter().for_each(|reading| self.text(READING_FLAG, &format!("#reading {}.\n", reading.name())));
        self
    }

    /// Without dates `2027-03-01` is a subtraction, as it was for the first release.
    pub fn with_dates(mut self, dates: bool) -> Self {
        self.budget.reads_dates = dates;
        self
    }

    /// Only decodes a file, for a caller that parses it itself.
    pub fn read(&mut self, name: &str) -> Option<FileId> {
        self.open_file(name, None)
    }

    pub fn file(&mut self, name: &str) {
        if let Some(file) = self.open_file(name, None) {
            self.loaded.sources.roots.push(file);
            self.run(file, None);
        }
    }

    pub fn text(&mut self, name: &str, text: &str) {
        if text.len() > self.bytes_left {
            return self.too_large(name, None);
        }
        let file = self.loaded.sources.add(name.to_owned(), normalise(text));
        self.loaded.sources.roots.push(file);
        self.run(file, None);
    }

    pub fn finish(self) -> Loaded {
        self.loaded
    }

    fn fail(&mut self, error: Diagnostic) {
        self.loaded.diagnostics.push(error);
        self.loaded.incomplete = true;
    }

    fn too_large(&mut self, name: &str, at: Option<Span>) {
        let message = format!("`{name}` takes the program past the limit of {} bytes", self.limits.source_bytes);
        self.fail(Diagnostic::error(at, message).with_help("raise it with `--max-source-bytes`"));
        self.budget.exhaust();
    }

    fn open_file(&mut self, name: &str, at: Option<Span>) -> Option<FileId> {
        let identity = self.files.identity(name);
        if let Some(&file) = self.known.get(&identity) {
            return Some(file);
        }
        let decoded = match self.files.read(name, self.bytes_left) {
            Ok(bytes) if bytes.len() > self.bytes_left => {
                self.too_large(name, at);
                return None;
            }
            Ok(bytes) => decode(&bytes),
            Err(error) => Err(error.to_string()),
        };
        let decoded =
            decoded.map_err(|cause| self.fail(Diagnostic::error(at, format!("cannot read `{name}`: {cause}")))).ok()?;
        let file = self.loaded.sources.add(name.to_owned(), decoded.text);
        if let Some(start) = decoded.guessed_at {
            let span = Span { file, start: start as u32, end: start as u32 };
            let warning = Diagnostic::warning(span, "this file is not UTF-8, so it is read as Windows-1252");
            self.loaded.diagnostics.push(warning.with_help("if this letter looks wrong, save the file as UTF-8"));
        }
        self.known.insert(identity, file);
        Some(file)
    }

    fn run(&mut self, file: FileId, at: Option<Span>) {
        let source = self.loaded.sources.file(file);
        let Some(left) = self.bytes_left.checked_sub(source.text.len()) else {
            return self.too_large(&source.name.clone(), at);
        };
        self.bytes_left = left;
        let Some(eflint) = self.as_eflint(file) else { return };
        let entries = self.parse(eflint);
        self.loaded.incomplete |= self.budget.is_exhausted();
        self.open.push(file);
        for entry in entries {
            match entry {
                Entry::Phrase(phrase) => self.loaded.phrases.push(phrase),
                Entry::Include { .. } if self.budget.is_exhausted() => {}
                Entry::Include { path, once, span } => self.include(path, once, span),
            }
        }
        self.open.pop();
    }

    fn parse(&mut self, file: FileId) -> Vec<Entry> {
        let SourceFile { name, text, .. } = self.loaded.sources.file(file);
        let memory = self.memory.filter(|_| self.budget.reads_dates);
        let mut recall = memory.map(|memory| memory.recall(name, file, text, self.limits));
        let diagnostics = &mut self.loaded.diagnostics;
        let entries = parser::parse(file, text, self.assertions, &mut self.budget, diagnostics, recall.as_mut());
        if let Some((memory, recall)) = memory.zip(recall) {
            memory.keep(name, text, self.limits, recall);
        }
        entries
    }

    /// The file itself, or its translation, which goes by the same name.
    fn as_eflint(&mut self, file: FileId) -> Option<FileId> {
        let name = &self.loaded.sources.file(file).name;
        let Some(front_end) = self.l4.filter(|_| is_l4(name)) else { return Some(file) };
        let name = name.clone();
        match front_end(&self.loaded.sources, file, self.limits) {
            Ok(text) => Some(self.loaded.sources.add(name, text)),
            Err(errors) => {
                errors.into_iter().for_each(|error| self.fail(error));
                None
            }
        }
    }

    fn include(&mut self, path: String, once: bool, span: Span) {
        let name = match self.files.resolve(&self.loaded.sources.file(span.file).name, &path) {
            Ok(name) => name,
            Err(why) => return self.fail(Diagnostic::error(span, format!("cannot find `{path}`")).with_help(why)),
        };
        let seen = self.known.contains_key(&self.files.identity(&name));
        let Some(target) = self.open_file(&name, Some(span)) else { return };
        if self.edges.insert((span.file, path.clone())) {
            self.loaded.sources.includes.push(Include { from: span.file, path, target });
        }
        if once && seen {
            return;
        }
        if let Some(start) = self.open.iter().position(|&file| file == target) {
            let cycle =
                self.open[start..].iter().chain([&target]).map(|&file| self.loaded.sources.file(file).name.as_str());
            let message = format!("these files include each other: {}", cycle.collect::<Vec<_>>().join(" -> "));
            self.fail(Diagnostic::error(span, message).with_help("`#require` runs a file only once"));
        } else if self.open.len() >= self.limits.nesting {
            self.fail(parser::too_deep(span, self.limits));
        } else {
            self.run(target, Some(span));
        }
    }
}
