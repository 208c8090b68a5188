//! `eflint-repl`

use std::io::{IsTerminal as _, Read as _};

use anyhow::Result;

use super::eflint_server::program_args;
use crate::exit::{Status, bad_input};
use crate::input::EvaluationArgs;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// `-i DIR` adds an include folder; other options are ignored
    #[arg(value_name = "[FILE] [OPTION]", allow_hyphen_values = true, trailing_var_arg = true)]
    words: Vec<String>,
}

pub fn run(Args { words }: &Args, output: &mut Output) -> Result<Status> {
    let args = program_args(&words[..words.iter().take_while(|word| !word.starts_with('-')).count()], words)?;
    if std::io::stdin().is_terminal() {
        return super::repl::start(args, &EvaluationArgs::default(), output);
    }
    // Clients read nothing until they have written everything, so nothing is printed before that.
    let (mut bytes, most) = (Vec::new(), args.loading.limits.limits().source_bytes);
    std::io::stdin().take(most as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > most {
        return Err(bad_input(format!("the input has more than {most} bytes; EFLINTC_MAX_SOURCE_BYTES raises that")));
    }
    let input = eflintc_syntax::decode(&bytes).map_err(|cause| bad_input(format!("cannot read the input: {cause}")))?;
    let printed = eflintc_server::piped::run(args.loading.check(&args.files, false)?, &input.text)?;
    printed.lines().try_for_each(|line| output.line(line))?;
    Ok(Status::Fine)
}
