//! Reading an agreement from its files and its manifest.

use std::path::{Path, PathBuf};

use eflintc_driver::{Clock, Error, Manifest, Result};
use eflintc_ledger::Agreement;
use eflintc_model::{Program, Reading, Rejected};
use eflintc_syntax::{Diagnostic, Disk, FileId, Files as _, Limits, Loader, Severity, Sources, decode};

pub use eflintc_driver::manifest::MANIFEST;

const LONGEST_MANIFEST: usize = 4 << 20;

/// The files that make an agreement and its scenario.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Run in order as one program. Without any, the `sources` of the manifest.
    pub files: Vec<PathBuf>,
    /// By default an `eflint.toml` beside the first file.
    pub manifest: Option<PathBuf>,
    /// Where else to look for included files.
    pub include_folders: Vec<PathBuf>,
    pub limits: Limits,
    /// As if the files began with `#reading`.
    pub reading: Option<Reading>,
}

/// A checked agreement.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub agreement: Agreement,
    /// They point into the sources of its program.
    pub warnings: Vec<Diagnostic>,
}

impl Selection {
    pub fn of<P: Into<PathBuf>>(files: impl IntoIterator<Item = P>) -> Self {
        Self { files: files.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    fn manifest_path(&self) -> Option<PathBuf> {
        let beside = self.files.first().and_then(|file| file.parent()).unwrap_or(Path::new("")).join(MANIFEST);
        self.manifest.clone().or_else(|| beside.is_file().then_some(beside))
    }

    /// For a program that is only run: shows dates, and spells addresses, as a manifest that can be read has it.
    pub fn adapt(&self, program: &mut Program) {
        self.readable_manifest().into_iter().for_each(|manifest| manifest.adapt(program));
    }

    /// For a program that is only run: its clock, if a manifest that can be read gives it one.
    pub fn clock(&self, program: &Program) -> Option<Clock> {
        Clock::of(program.spec(), &self.readable_manifest()?).ok()?
    }

    /// For a program that is only run: what is wrong with its manifest, as warnings.
    /// They point into the sources that come with them, which are the program's and the manifest.
    pub fn manifest_warnings(&self, program: &Program) -> (Sources, Vec<Diagnostic>) {
        let mut sources = program.sources.clone();
        let errors = self.manifest_path().into_iter().flat_map(|path| match parse_manifest(&path, &mut sources) {
            Ok(manifest) => {
                let listed = sources_of(&manifest, &path);
                let is_for_it = !listed.is_empty() && among(&program.sources, &listed).len() == listed.len();
                if is_for_it { Vec::from_iter(manifest.misfits(program.spec())) } else { Vec::new() }
            }
            Err(Error::Rejected(rejected)) => rejected.diagnostics.into_iter().map(not_used).collect(),
            Err(error) => vec![not_used(Diagnostic::error(None, error.to_string()))],
        });
        let errors = Vec::from_iter(errors).into_iter();
        (sources, errors.map(|error| Diagnostic { severity: Severity::Warning, ..error }).collect())
    }

    fn readable_manifest(&self) -> Option<Manifest> {
        parse_manifest(&self.manifest_path()?, &mut Sources::default()).ok()
    }

    /// The files, or else the manifest's `sources`.
    pub fn files_or_sources(&self) -> Result<Vec<PathBuf>> {
        if !self.files.is_empty() {
            return Ok(self.files.clone());
        }
        let listed = self.manifest_path().as_deref().map(listed_sources).transpose()?;
        listed.filter(|listed| !listed.is_empty()).ok_or_else(|| {
            Error::refused(format!("give an eFLINT file, or list `sources` under `[agreement]` in {MANIFEST}"))
        })
    }

    /// The files, or else the manifest's `sources` and its `scenario`.
    pub fn files_or_scenario(&self) -> Result<Vec<PathBuf>> {
        let mut files = self.files_or_sources()?;
        if let Some(path) = self.manifest_path().filter(|_| self.files.is_empty()) {
            let scenario = parse_manifest(&path, &mut Sources::default())?.agreement.scenario;
            files.extend(scenario.map(|scenario| path.with_file_name("").join(scenario)));
        }
        Ok(files)
    }

    pub fn load(&self) -> Result<Loaded> {
        let mut path = self.manifest_path();
        let listed = path.as_deref().map(listed_sources).transpose()?.unwrap_or_default();
        let mut program = self.check(&self.files_or_sources()?)?;
        let (mut warnings, own) = (program.warnings.clone(), among(&program.sources, &listed));
        if let Some(other) = path.take_if(|_| self.manifest.is_none() && !listed.is_empty() && own.is_empty()) {
            warnings.push(Diagnostic::warning(
                None,
                format!("`{}` is for other sources, so it is not used", other.display()),
            ));
        }
        let mut manifest =
            path.map(|path| parse_manifest(&path, &mut program.sources)).transpose()?.unwrap_or_default();
        manifest.tell_scenario_from(&program, &own);
        Ok(Loaded { agreement: Agreement::new(program, manifest), warnings })
    }

    /// Checks `files` as one program.
    pub(crate) fn check(&self, files: &[PathBuf]) -> Result<Program, Rejected> {
        let disk = Disk { include_folders: self.include_folders.clone() };
        let mut loader = Loader::new(&disk, self.limits).with_l4(eflintc_l4::to_eflint).with_reading(self.reading);
        files.iter().for_each(|file| loader.file(&file.to_string_lossy()));
        Program::check(loader.finish(), self.limits)
    }
}

fn not_used(error: Diagnostic) -> Diagnostic {
    error.with_note("the manifest is not used until this is mended")
}

pub(crate) fn parse_manifest(path: &Path, sources: &mut Sources) -> Result<Manifest> {
    let name = path.to_string_lossy();
    let unreadable = |cause: String| Error::refused(format!("cannot read `{name}`: {cause}"));
    let bytes = Disk::default().read(&name, LONGEST_MANIFEST).map_err(|error| unreadable(error.to_string()))?;
    if bytes.len() > LONGEST_MANIFEST {
        return Err(unreadable(format!("a manifest can have {LONGEST_MANIFEST} bytes")));
    }
    let file = sources.add(name.to_string(), decode(&bytes).map_err(unreadable)?.text);
    Manifest::parse(sources, file).map_err(|error| Error::from(error).within(sources))
}

fn listed_sources(path: &Path) -> Result<Vec<PathBuf>> {
    Ok(sources_of(&parse_manifest(path, &mut Sources::default())?, path))
}

/// `path` is where the manifest is.
fn sources_of(manifest: &Manifest, path: &Path) -> Vec<PathBuf> {
    manifest.agreement.sources.iter().map(|source| path.with_file_name("").join(source)).collect()
}

/// Those of `sources` that are at one of `paths`.
fn among(sources: &Sources, paths: &[PathBuf]) -> Vec<FileId> {
    let identity = |name: &str| Disk::default().identity(name);
    let wanted: Vec<_> = paths.iter().map(|path| identity(&path.to_string_lossy())).collect();
    let files = (0..).map(FileId).zip(sources.files());
    files.filter(|(_, file)| wanted.contains(&identity(&file.name))).map(|(id, _)| id).collect()
}
