//! The arguments that name a program, and loading it.

use std::path::{Path, PathBuf};

use anyhow::Result;
use eflintc::Selection;
use eflintc_interp::{Interpreter, Options};
use eflintc_model::{Change, Instance, Program, Reading, Rejected};
use eflintc_syntax::{Disk, Limits, Loader};

use crate::diagnostics;
use crate::exit::{Locate as _, located};

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Limits")]
pub struct LimitArgs {
    /// The most bytes of source in a program
    #[arg(long, value_name = "N", env = "EFLINTC_MAX_SOURCE_BYTES", default_value_t = Limits::default().source_bytes as u64,
          value_parser = clap::value_parser!(u64).range(1024..=Limits::SOURCE_CEILING as u64))]
    max_source_bytes: u64,
    /// The deepest nesting of expressions, types and includes
    #[arg(long, value_name = "N", env = "EFLINTC_MAX_NESTING", default_value_t = Limits::default().nesting as u64,
          value_parser = clap::value_parser!(u64).range(1..=Limits::NESTING_CEILING as u64))]
    max_nesting: u64,
    /// The most instances that hold at once; a step can make a quarter as many
    #[arg(long, value_name = "N", env = "EFLINTC_MAX_INSTANCES", default_value_t = Limits::default().instances)]
    max_instances: usize,
    /// The most bindings tried for one phrase
    #[arg(long, value_name = "N", env = "EFLINTC_MAX_WORK", default_value_t = Limits::default().work)]
    max_work: u64,
}

impl LimitArgs {
    pub fn limits(&self) -> Limits {
        Limits {
            source_bytes: self.max_source_bytes as usize,
            nesting: self.max_nesting as usize,
            instances: self.max_instances,
            work: self.max_work,
        }
    }
}

#[derive(clap::Args, Clone)]
pub struct LoadArgs {
    /// Also look for included files in this folder
    #[arg(short = 'i', long = "include", value_name = "DIR")]
    include_folders: Vec<PathBuf>,
    /// `tested` is as if the program began with `#reading tested.`
    #[arg(long, value_name = "READING")]
    reading: Option<Reading>,
    #[command(flatten)]
    pub limits: LimitArgs,
}

impl LoadArgs {
    pub fn disk(&self) -> Disk {
        Disk { include_folders: self.include_folders.clone() }
    }

    pub fn selection(&self, files: &[PathBuf]) -> Selection {
        Selection {
            include_folders: self.include_folders.clone(),
            limits: self.limits.limits(),
            reading: self.reading,
            ..Selection::of(files)
        }
    }

    /// Checks `files` as one program. Its warnings are the caller's to show.
    pub fn check(&self, files: &[PathBuf], assertions: bool) -> Result<Program, Rejected> {
        let (disk, limits) = (self.disk(), self.limits.limits());
        let mut loader = Loader::new(&disk, limits)
            .with_l4(eflintc_l4::to_eflint)
            .with_assertions(assertions)
            .with_reading(self.reading);
        files.iter().for_each(|file| loader.file(&file.to_string_lossy()));
        Program::check(loader.finish(), limits)
    }
}

#[derive(clap::Args, Clone)]
pub struct ProgramArgs {
    /// eFLINT files, run in order as one program; by default those that eflint.toml lists
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub loading: LoadArgs,
}

impl ProgramArgs {
    /// With the manifest's sources, if no file is named.
    pub fn or_sources(&self) -> Result<Self> {
        Ok(Self { files: self.loading.selection(&self.files).files_or_sources()?, loading: self.loading.clone() })
    }

    /// With the manifest's sources and scenario, if no file is named.
    pub fn or_scenario(&self) -> Result<Self> {
        Ok(Self { files: self.loading.selection(&self.files).files_or_scenario()?, loading: self.loading.clone() })
    }

    /// The file, if there is just one and it is in L4.
    pub fn l4_file(&self) -> Option<&Path> {
        match &self.files[..] {
            [file] if eflintc_syntax::is_l4(&file.to_string_lossy()) => Some(file),
            _ => None,
        }
    }

    /// The checked program, after showing its warnings.
    pub fn load(&self) -> Result<Program> {
        let mut program = self.loading.check(&self.files, false)?;
        let selection = self.loading.selection(&self.files);
        selection.adapt(&mut program);
        diagnostics::show(&program.sources, &program.warnings);
        let (sources, of_manifest) = selection.manifest_warnings(&program);
        diagnostics::show(&sources, &of_manifest);
        Ok(program)
    }

    pub fn clock(&self, program: &Program) -> Option<eflintc::Clock> {
        self.loading.selection(&self.files).clock(program)
    }
}

#[derive(clap::Args, Clone, Default)]
pub struct EvaluationArgs {
    /// A file of `+fact.` and `-fact.` phrases that outrank what the program states, for open types
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Refuse rules that have no stable model instead of reading them as defaults
    #[arg(long)]
    strict: bool,
}

impl EvaluationArgs {
    /// The program, and the state that it reaches.
    pub fn run_all(&self, args: &ProgramArgs, options: Options) -> Result<(Program, Interpreter)> {
        let mut program = args.load()?;
        let mut interpreter = self.interpreter(&mut program, &args.loading, options)?;
        for phrase in &program.phrases {
            diagnostics::show(
                &program.sources,
                &interpreter.phrase(phrase, (&program).into()).locate(&program)?.warnings,
            );
        }
        Ok((program, interpreter))
    }

    /// An interpreter that is ready for the program's first phrase.
    pub fn interpreter(&self, program: &mut Program, loading: &LoadArgs, options: Options) -> Result<Interpreter> {
        let mut interpreter =
            Interpreter::with_limits(Options { strict: self.strict, ..options }, program.checker.limits());
        if let Some(path) = &self.input {
            let values = read_input(path, program, loading)?;
            interpreter
                .supply(program.spec().clone(), values, (&*program).into())
                .map_err(|error| located(&program.sources, *error.diagnostic))?;
        }
        Ok(interpreter)
    }
}

fn read_input(path: &Path, program: &mut Program, loading: &LoadArgs) -> Result<Vec<(Change, Instance)>, Rejected> {
    let disk = loading.disk();
    let mut loader = Loader::new(&disk, program.checker.limits()).after(program.sources.clone());
    loader.file(&path.to_string_lossy());
    let (phrases, warnings) = program.extend_with(loader.finish())?;
    diagnostics::show(&program.sources, &warnings);
    program.input(&phrases)
}
