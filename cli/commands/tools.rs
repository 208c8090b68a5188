//! `eflintc tools`

use anyhow::Result;
use serde_json::json;

use crate::exit::Status;
use crate::output::Output;
use crate::toolchain::ToolArgs;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Tool {
    Solc,
    Anvil,
    Forge,
    Cast,
    Openzeppelin,
    Z3,
}

#[derive(clap::Args)]
pub struct Args {
    #[arg(value_enum)]
    tool: Tool,
    #[command(flatten)]
    tools: ToolArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let tools = args.tools.tools();
    let path = match args.tool {
        Tool::Solc => tools.solc(&tools.solc_version()?)?.path,
        Tool::Z3 => tools.z3()?.path(),
        Tool::Openzeppelin => tools.openzeppelin()?,
        Tool::Anvil | Tool::Forge | Tool::Cast => tools.foundry(&format!("{:?}", args.tool).to_lowercase())?,
    };
    output.line(path.display())?;
    output.value(&json!({ "path": path.to_string_lossy() }))?;
    Ok(Status::Fine)
}
