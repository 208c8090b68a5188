//! Turns agreements in the norm language eFLINT into Solidity contracts, shows that those do what
//! the agreements say, and operates them on a ledger.
//!
//! Read an agreement and generate its contract. This needs no tools:
//!
//! ```
//! let agreement = eflintc::Selection::of(["examples/tenancy/tenancy.eflint"]).load()?.agreement;
//! let contract = agreement.generate(&agreement.last_stage()?, None)?;
//! assert!(contract.source.contains("function payRent("));
//! # Ok::<(), eflintc::Error>(())
//! ```
//!
//! Compile it, and compare it with the interpreter on an EVM in this process. solc is installed if
//! it is not there:
//!
//! ```
//! use eflintc::{Compiler, Selection, Tools, Verification, VerifyOptions};
//!
//! let agreement = Selection::of(["examples/tenancy/scenario.eflint"]).load()?.agreement;
//! let compiler = Compiler::new(Tools::default())?;
//! let report = Verification::prepare(&agreement, &compiler)?.run(VerifyOptions { fuzz: 20, seed: 0 })?;
//! assert!(report.disagreement.is_none());
//! # Ok::<(), eflintc::Error>(())
//! ```
//!
//! [`Proof`] shows what no scenario can come to. [`Deployment`] puts it on a ledger and [`Case`] opens further cases of it, where [`ledger`] has the rest: steps, watching, audits and votes.

mod case;
mod deploy;
mod init;
mod load;
mod proof;
mod starter;
mod verify;

pub use case::Case;
pub use deploy::{Accounts, Amendment, Deployed, Deployment, parse_address, parse_token, party_of};
pub use eflintc_driver::{Clock, Error, Manifest, Result, Stage, Terms};
pub use eflintc_ledger::money::COIN;
pub use eflintc_ledger::{Agreement, Build, Node, live as ledger, write_project_of};
pub use eflintc_prover::{Effort, Finding, Verdict};
pub use eflintc_solidity::{AbiMap, Contract};
pub use eflintc_syntax::{Diagnostic, Limits};
pub use eflintc_test_chain::{Options as VerifyOptions, Report};
pub use eflintc_toolchain::{Compiler, Tools};
pub use init::{declaring_files, first_manifest, upgraded_manifest};
pub use load::{Loaded, MANIFEST, Selection};
pub use proof::{Assertion, Proof, Proved, hazards};
pub use starter::new_project;
pub use verify::Verification;
