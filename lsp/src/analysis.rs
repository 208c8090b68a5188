//! One program as far as it can be read, with its manifest.

use std::path::{Path, PathBuf};

use eflintc_driver::manifest::{MANIFEST, Manifest};
use eflintc_driver::wording::Wording;
use eflintc_model::{Program, Rejected};
use eflintc_syntax::{Diagnostic, FileId, Loader, Sources, Span, is_l4};
use lsp_types::{DiagnosticSeverity, Location, Position, Range};

use crate::documents::{Documents, tidied, url_of};
use crate::manifest;
use crate::names::{Names, Use};

pub struct Analysis {
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
    pub names: Names,
    pub has_syntax_errors: bool,
    /// `None` while it has errors.
    pub program: Option<Program>,
    /// The folder in which other programs may share its files.
    pub home: PathBuf,
}

/// A manifest, and the sources that it lists.
struct Project {
    manifest: PathBuf,
    sources: Vec<PathBuf>,
}

impl Project {
    fn of(path: &Path, documents: &Documents) -> Option<Self> {
        let mut candidates = path.ancestors().skip(1).map(|folder| folder.join(MANIFEST));
        let (manifest, text) =
            candidates.find_map(|manifest| documents.text(&manifest).map(|text| (manifest, text)))?;
        let sources =
            manifest::listed_sources(&text).into_iter().map(|source| tidied(&manifest.with_file_name(source)));
        Some(Self { sources: sources.collect(), manifest })
    }
}

impl Analysis {
    /// The program to which a file belongs: the manifest's, its own, or that of a file which includes it.
    pub fn around(path: &Path, documents: &Documents) -> Self {
        let project = Project::of(path, documents);
        let listed = project.as_ref().map_or(&[][..], |project| &project.sources);
        let of = |roots: &[PathBuf]| Self::of(roots, path, project.as_ref(), documents);
        if path.extension().is_some_and(|extension| extension == "toml") || listed.iter().any(|source| source == path) {
            return of(listed);
        }
        let alone = of(&[path.to_owned()]);
        if !alone.diagnostics.iter().any(|said| said.message.contains("is not declared")) {
            return alone;
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let includes_it = |other: &PathBuf| {
            documents
                .text(other)
                .is_some_and(|text| text.lines().any(|line| line.starts_with('#') && line.contains(&*stem)))
        };
        let includers = documents
            .under(&alone.home, project.is_some())
            .into_iter()
            .filter(|other| other != path && includes_it(other));
        let candidates = [listed.to_vec()].into_iter().chain(includers.take(3).map(|other| vec![other]));
        let wider = candidates.map(|roots| of(&roots)).find(|wider| wider.file(path).is_some());
        let is_scenario = !listed.is_empty()
            && listed.iter().all(|source| alone.file(source).is_none())
            && alone.names.declarations.is_empty();
        wider.unwrap_or_else(|| if is_scenario { of(&[listed, &[path.to_owned()]].concat()) } else { alone })
    }

    fn of(roots: &[PathBuf], path: &Path, project: Option<&Project>, documents: &Documents) -> Self {
        let mut loader = Loader::new(documents, documents.limits)
            .with_l4(eflintc_l4::to_eflint)
            .with_assertions(true)
            .with_memory(Some(&documents.parsed));
        roots.iter().for_each(|root| loader.file(&root.to_string_lossy()));
        let loaded = loader.finish();
        let names = Names::of(&loaded.phrases, &loaded.sources);
        let has_syntax_errors = loaded.diagnostics.iter().any(Diagnostic::is_error);
        let (sources, diagnostics, program) = match Program::check(loaded, documents.limits) {
            Ok(program) => {
                let warnings = [program.warnings.clone(), Wording::warnings(program.spec(), &program.sources)].concat();
                (program.sources.clone(), warnings, Some(program))
            }
            Err(Rejected { sources, diagnostics }) => (sources, diagnostics, None),
        };
        let home = project.map_or(path, |project| &project.manifest).with_file_name("");
        let mut analysis = Self { sources, diagnostics, names, has_syntax_errors, program, home };
        let is_for_these = |project: &&Project| {
            project.manifest == path || project.sources.iter().any(|source| analysis.file(source).is_some())
        };
        if let Some((project, text)) =
            project.filter(is_for_these).and_then(|project| Some((project, documents.text(&project.manifest)?)))
        {
            let file = analysis.sources.add(project.manifest.to_string_lossy().into_owned(), text);
            analysis.read_manifest(file, !roots.is_empty());
        }
        analysis
    }

    fn read_manifest(&mut self, file: FileId, has_sources: bool) {
        let named = manifest::names(&self.sources, file);
        let unknown = named.into_iter().filter(|&span| self.names.add_use(self.sources.text(span), span).is_none());
        let unknown: Vec<Span> = unknown.collect();
        match (Manifest::parse(&self.sources, file), &self.program) {
            (Err(error), _) => self.diagnostics.push(error),
            (Ok(manifest), Some(program)) if has_sources => {
                self.diagnostics.extend(manifest::faults(&manifest, program, &self.sources, &unknown));
            }
            _ => {}
        }
    }

    /// A file in L4 is there twice, and it is the first that the user has written.
    pub fn file(&self, path: &Path) -> Option<FileId> {
        (0..).map(FileId).zip(self.sources.files()).find(|(_, file)| Path::new(&file.name) == path).map(|(id, _)| id)
    }

    pub fn path(&self, file: FileId) -> &Path {
        Path::new(&self.sources.file(file).name)
    }

    pub fn is_translated(&self, file: FileId) -> bool {
        is_l4(&self.sources.file(file).name)
    }

    /// Columns count UTF-16 units.
    fn position(&self, span: Span, offset: u32) -> Position {
        let before = self.sources.file(span.file).text.get(..offset as usize).unwrap_or_default();
        let character = before.rsplit('\n').next().unwrap_or_default().encode_utf16().count() as u32;
        Position { line: self.sources.line(Span { start: offset, ..span }) as u32 - 1, character }
    }

    pub fn range(&self, span: Span) -> Range {
        Range { start: self.position(span, span.start), end: self.position(span, span.end) }
    }

    pub fn location(&self, span: Span) -> Option<Location> {
        Some(Location { uri: url_of(self.path(span.file))?, range: self.range(span) })
    }

    pub fn name_at(&self, path: &Path, position: Position) -> Option<&Use> {
        let file = self.file(path)?;
        let is_on_the_line =
            |used: &&Use| used.whole.file == file && self.sources.line(used.whole) == position.line as usize + 1;
        self.names.uses.iter().filter(is_on_the_line).find(|used| {
            let range = self.range(used.whole);
            (range.start..=range.end).contains(&position)
        })
    }

    pub fn published(&self, said: &Diagnostic) -> lsp_types::Diagnostic {
        let lines =
            Vec::from_iter([&said.message].into_iter().chain(&said.notes).chain(&said.help).map(String::as_str));
        lsp_types::Diagnostic {
            range: said.span.map(|span| self.range(span)).unwrap_or_default(),
            severity: Some(if said.is_error() { DiagnosticSeverity::ERROR } else { DiagnosticSeverity::WARNING }),
            source: Some("eflintc".into()),
            message: lines.join("\n"),
            ..Default::default()
        }
    }

    /// One that has no place goes to `own`.
    pub fn located(&self, own: &Path) -> Vec<(PathBuf, lsp_types::Diagnostic)> {
        let path = |said: &Diagnostic| said.span.map_or(own, |span| self.path(span.file)).to_owned();
        self.diagnostics.iter().map(|said| (path(said), self.published(said))).collect()
    }
}
