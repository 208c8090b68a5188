//! Reading an L4 file on its own, and showing its legal models.

use std::path::Path;

use anyhow::Result;
use eflintc_l4::{LegalModel, Module, Restriction, RuleSet, legal_models};
use eflintc_model::Rejected;
use eflintc_syntax::{Diagnostic, Disk, Loader, Sources};
use serde_json::{Value, json};

use crate::diagnostics;
use crate::exit::Status;
use crate::input::LimitArgs;
use crate::output::{BAD, GOOD, NOTICE, Output, STRONG, count};
use crate::trace::lines;

const MOST_MODELS: usize = 100;

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    /// The overriding rule's precondition is false
    Preconditions,
    /// The overriding rule does not derive its conclusion
    Derivability,
}

#[derive(clap::Args)]
pub struct RestrictionArgs {
    /// For L4: when a rule that is subject to another still applies
    #[arg(long, value_enum, value_name = "BY", default_value_t = By::Preconditions)]
    restrict: By,
}

pub struct L4 {
    pub sources: Sources,
    pub module: Module,
    warnings: Vec<Diagnostic>,
}

impl L4 {
    fn read_quietly(file: &Path, limits: &LimitArgs) -> Result<Self, Rejected> {
        let (disk, limits) = (Disk::default(), limits.limits());
        let mut loader = Loader::new(&disk, limits);
        let (read, loaded) = (loader.read(&file.to_string_lossy()), loader.finish());
        match read.map_or(Err(Vec::new()), |file| Module::read(&loaded.sources, file, limits)) {
            Ok(module) => Ok(Self { sources: loaded.sources, module, warnings: loaded.diagnostics }),
            Err(errors) => {
                Err(Rejected { sources: loaded.sources, diagnostics: [loaded.diagnostics, errors].concat() })
            }
        }
    }

    pub fn read(file: &Path, limits: &LimitArgs) -> Result<Self, Rejected> {
        Self::read_quietly(file, limits).inspect(|read| diagnostics::show(&read.sources, &read.warnings))
    }

    pub fn reject(&self, error: Diagnostic) -> Rejected {
        Rejected { sources: self.sources.clone(), diagnostics: vec![error] }
    }

    pub fn rules(&self, args: &RestrictionArgs) -> Result<RuleSet<'_>, Rejected> {
        let restriction = match args.restrict {
            By::Preconditions => Restriction::Precondition,
            By::Derivability => Restriction::Derivability,
        };
        RuleSet::new(&self.module, restriction).map_err(|error| self.reject(error))
    }
}

/// The file's text and warnings, if it has no errors.
pub fn check(file: &Path, limits: &LimitArgs) -> Result<(Sources, Vec<Diagnostic>), Rejected> {
    let read = L4::read_quietly(file, limits)?;
    read.rules(&RestrictionArgs { restrict: By::Preconditions })?;
    Ok((read.sources, read.warnings))
}

pub fn run(file: &Path, limits: &LimitArgs, output: &mut Output) -> Result<Status> {
    let read = L4::read(file, limits)?;
    let (mut models, has_more) = legal_models(&read.module, MOST_MODELS).map_err(|error| read.reject(error))?;
    models.sort();
    models.iter().enumerate().try_for_each(|(position, model)| show(output, position + 1, model))?;
    let is_finding = models.is_empty() || models.iter().any(|model| !model.conflicts.is_empty());
    let summary = format!("{}{}", if has_more { "more than " } else { "" }, count(models.len(), "legal model"));
    output.line(format_args!("Verdict: {}", output.paint(if is_finding { BAD } else { GOOD }, summary)))?;
    output.value(&json!({ "models": models.iter().map(to_json).collect::<Value>(), "complete": !has_more }))?;
    Ok(Status::finding_if(is_finding))
}

fn show(output: &mut Output, number: usize, model: &LegalModel) -> std::io::Result<()> {
    output.line(output.paint(STRONG, format_args!("Model {number}")))?;
    lines(output, &model.in_force, |output, (rule, conclusions)| {
        output.line(format_args!("    {} {rule}: {}", output.paint(GOOD, "in force"), conclusions.join(", ")))
    })?;
    lines(output, &model.defeats, |output, defeat| {
        output.line(format_args!(
            "    {} {}, by {} ({})",
            output.paint(NOTICE, "defeated"),
            defeat.rule,
            defeat.by,
            defeat.modifier
        ))
    })?;
    lines(output, &model.conflicts, |output, (name, atoms)| {
        output.line(format_args!("    {} {name}: {}", output.paint(BAD, "unsettled conflict"), atoms.join(", ")))
    })?;
    lines(output, &model.holds, |output, atom| output.line(format_args!("    holds {atom}")))?;
    output.line("")
}

fn to_json(model: &LegalModel) -> Value {
    let named = |key: &str, sets: &[(String, Vec<String>)]| {
        sets.iter().map(|(name, atoms)| json!({ key: name, "conclusions": atoms })).collect::<Value>()
    };
    let defeats: Value = model
        .defeats
        .iter()
        .map(|defeat| json!({ "rule": defeat.rule, "by": defeat.by, "modifier": defeat.modifier }))
        .collect();
    json!({ "in_force": named("rule", &model.in_force), "defeated": defeats, "holds": model.holds, "conflicts": named("name", &model.conflicts) })
}
