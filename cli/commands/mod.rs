//! One module for each command.

mod amend;
mod audit;
mod build;
mod check;
mod completions;
mod deploy;
mod eflint_repl;
mod eflint_server;
pub mod explain;
mod export;
mod fmt;
mod init;
mod lsp;
mod new;
mod propose;
mod prove;
mod query;
mod ratify;
mod rebind;
mod repl;
mod run;
mod search;
mod send;
mod serve;
mod test;
mod tools;
mod verify;
mod verify_contract;
mod watch;

use anyhow::Result;

use crate::exit::Status;
use crate::output::Output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Start a project with an agreement, a scenario and a manifest
    New(new::Args),
    /// Report the errors and warnings of the text; `build` adds those that only a contract has
    Check(check::Args),
    /// Run the scenario and show each step and a verdict
    Run(run::Args),
    /// Run files or folders as tests: false queries fail, violations do not
    Test(test::Args),
    /// Write an eflint.toml with a program's default bounds and access, or upgrade one
    Init(init::Args),
    /// Write a Foundry project: contract, interface, ABIs, tests and deploy script
    Build(build::Args),
    /// Build, deploy, run the scenario on interpreter and chain, and compare
    Verify(verify::Args),
    /// Print the path of a tool, installing it first if need be
    Tools(tools::Args),
    /// Deploy an agreement, with its source and initial state on the record
    Deploy(deploy::Command),
    /// Submit the Solidity of a deployed agreement to Sourcify or an explorer
    VerifyContract(verify_contract::Args),
    /// Take a step in a deployed agreement
    Send(send::Args),
    /// Move a party or the recorder to a new account
    Rebind(rebind::Args),
    /// Ask a deployed agreement a question, or list where a party stands
    Query(query::Args),
    /// Tell a party of its duties, powers and violations as blocks arrive
    Watch(watch::Args),
    /// Check code, steps and state of a deployed agreement from the ledger alone
    Audit(audit::Args),
    /// Propose a first interpretation for the parties to ratify
    Propose(propose::Args),
    /// Rebuild a proposal, show it, and approve it
    Ratify(ratify::Args),
    /// Show what a new interpretation would change, and propose it
    Amend(amend::Args),
    /// Say why something holds, is enabled or is violated, or why not
    Explain(explain::Args),
    /// Try phrases one at a time, and go back to any earlier state
    Repl(repl::Args),
    /// Find a shortest scenario that reaches a goal, or breaks a duty or invariant
    Search(search::Args),
    /// Translate a program to answer-set rules, a dependency graph or plain L4
    Export(export::Args),
    /// Prove that an agreement keeps its promises in every scenario, or check the assertions of an L4 file
    Prove(prove::Args),
    /// Serve the JSON specification, cases of an agreement, and a page to assess them
    Serve(serve::Args),
    /// Lay out eFLINT files, keeping their comments
    Fmt(fmt::Args),
    /// Speak the Language Server Protocol on standard input and output
    Lsp(lsp::Args),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Args),
    /// Stand in for the reference implementation's TCP server
    EflintServer(eflint_server::Args),
    /// Stand in for the reference implementation's REPL on pipes
    EflintRepl(eflint_repl::Args),
}

impl Command {
    /// A command that is given no files takes those of the manifest.
    fn find_files(&mut self) -> Result<()> {
        match self {
            Self::Check(check::Args { program, .. })
            | Self::Run(run::Args { program, .. })
            | Self::Explain(explain::Args { program, .. }) => *program = program.or_scenario()?,
            Self::Search(search::Args { program, .. }) | Self::Export(export::Args { program, .. }) => {
                *program = program.or_sources()?
            }
            _ => {}
        }
        Ok(())
    }

    pub fn run(mut self, output: &mut Output) -> Result<Status> {
        self.find_files()?;
        match self {
            Self::New(args) => new::run(&args, output),
            Self::Fmt(args) => fmt::run(&args, output),
            Self::Lsp(args) => lsp::run(&args),
            Self::Completions(args) => completions::run(&args),
            Self::Check(args) => check::run(&args, output),
            Self::Run(args) => run::run(&args, output),
            Self::Test(args) => test::run(&args, output),
            Self::Init(args) => init::run(&args, output),
            Self::Build(args) => build::run(&args, output),
            Self::Verify(args) => verify::run(&args, output),
            Self::Tools(args) => tools::run(&args, output),
            Self::Deploy(args) => deploy::run(&args, output),
            Self::VerifyContract(args) => verify_contract::run(&args, output),
            Self::Send(args) => send::run(&args, output),
            Self::Rebind(args) => rebind::run(&args, output),
            Self::Query(args) => query::run(&args, output),
            Self::Watch(args) => watch::run(&args, output),
            Self::Audit(args) => audit::run(&args, output),
            Self::Propose(args) => propose::run(&args, output),
            Self::Ratify(args) => ratify::run(&args, output),
            Self::Amend(args) => amend::run(&args, output),
            Self::Explain(args) => explain::run(&args, output),
            Self::Repl(args) => repl::run(&args, output),
            Self::Search(args) => search::run(&args, output),
            Self::Export(args) => export::run(&args, output),
            Self::Prove(args) => prove::run(&args, output),
            Self::Serve(args) => serve::run(&args, output),
            Self::EflintServer(args) => eflint_server::run(&args),
            Self::EflintRepl(args) => eflint_repl::run(&args, output),
        }
    }
}
