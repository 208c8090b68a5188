//! The arguments that say where tools are, and showing progress while they work.

use std::io::IsTerminal as _;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use eflintc_ledger::tools::{Progress, Tools};
use indicatif::ProgressBar;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Tools")]
pub struct ToolArgs {
    /// The solc to use, instead of finding or installing the pinned version
    #[arg(long, value_name = "PATH", env = "EFLINTC_SOLC")]
    solc: Option<PathBuf>,
    /// The anvil to use
    #[arg(long, value_name = "PATH", env = "EFLINTC_ANVIL")]
    anvil: Option<PathBuf>,
    /// The z3 to use
    #[arg(long, value_name = "PATH", env = "EFLINTC_Z3")]
    z3: Option<PathBuf>,
    /// Never install a tool
    #[arg(long, env = "EFLINTC_OFFLINE", value_parser = clap::builder::FalseyValueParser::new())]
    offline: bool,
}

impl ToolArgs {
    pub fn tools(&self) -> Tools {
        let given = [("solc", &self.solc), ("anvil", &self.anvil), ("z3", &self.z3)]
            .into_iter()
            .filter_map(|(tool, path)| Some((tool, path.clone()?)));
        Tools { offline: self.offline, given: given.collect(), progress: progress(), ..Tools::default() }
    }
}

/// A spinner on a terminal. Elsewhere a line for each kind of wait, whatever its counts.
pub fn progress() -> Progress {
    let state = Mutex::new((None::<ProgressBar>, String::new()));
    Arc::new(move |message| {
        let (spinner, last) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
        match message {
            Some(message) if std::io::stderr().is_terminal() => {
                let spinner = spinner.get_or_insert_with(ProgressBar::new_spinner);
                spinner.enable_steady_tick(Duration::from_millis(100));
                spinner.set_message(message.to_owned());
            }
            Some(message) => {
                let kind = message.replace(|c: char| c.is_ascii_digit() || c == ',', "");
                if std::mem::replace(last, kind.clone()) != kind {
                    crate::diagnostics::say(message);
                }
            }
            None => spinner.take().iter().for_each(ProgressBar::finish_and_clear),
        }
    })
}
