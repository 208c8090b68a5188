//! `eflintc init`

use std::fmt::Write as _;
use std::path::Path;

use anyhow::Result;
use eflintc_ledger::{Agreement, write_whole};
use eflintc_model::quote;
use eflintc_solidity::manifest::MANIFEST_VERSION;
use eflintc_solidity::{AbiMap, Manifest};
use serde_json::json;

use crate::agreement::last_stage;
use crate::exit::{Locate as _, Status, bad_input};
use crate::input::ProgramArgs;
use crate::output::Output;
use eflintc::MANIFEST;

const MOST_LISTED_PARTIES: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// Replace a manifest that is there
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let folder = args.program.files[0].parent().unwrap_or(Path::new(""));
    let path = folder.join(MANIFEST);
    if path.exists() && !args.force {
        return Err(bad_input(format!("`{}` is there already; `--force` replaces it", path.display())));
    }
    let agreement = Agreement::new(args.program.load()?, Manifest::default());
    let map = agreement.generate(&last_stage(&agreement)?, None).locate(&agreement.program)?.map;
    let relative = |file: &Path| {
        Ok(file
            .strip_prefix(folder)
            .map(Path::to_owned)
            .or_else(|_| std::path::absolute(file))?
            .to_string_lossy()
            .into_owned())
    };
    let sources = args.program.files.iter().map(|file| relative(file)).collect::<Result<Vec<_>>>()?;
    write_whole(&path, manifest(&agreement, &map, &sources)?)?;
    output.line(format_args!("Wrote {}", path.display()))?;
    output.value(&json!({ "manifest": path.to_string_lossy() }))?;
    Ok(Status::Fine)
}

/// JSON's strings are TOML's too, apart from one control character.
fn string(text: &str) -> String {
    quote(text).replace('\u{7F}', "\\u007f")
}

fn key(name: &str) -> String {
    if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        name.into()
    } else {
        string(name)
    }
}

fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    format!("[{}]", items.into_iter().map(|item| string(item)).collect::<Vec<_>>().join(", "))
}

/// Spells out the defaults, so that they can be edited.
fn manifest(agreement: &Agreement, map: &AbiMap, sources: &[String]) -> Result<String> {
    let mut text = format!(
        "version = {MANIFEST_VERSION}\n\n[agreement]\nname = {}\nsources = {}\n",
        string(&map.contract),
        list(sources)
    );
    text += "\n# The account of each actor. `eflintc deploy` also takes `--party NAME=ADDRESS`.\n[parties]\n";
    for party in map.parties().take(MOST_LISTED_PARTIES) {
        writeln!(text, "# {} = \"0x...\"", key(&map.party_name(party)))?;
    }
    text +=
        "\n# The values and the room that each infinite type has on chain. A step that needs more reverts.\n[bounds]\n";
    let spec = agreement.program.spec();
    for ty in &map.types {
        let is_infinite = spec.find(&ty.name).is_some_and(|id| !spec[id].finite);
        match (&ty.values, ty.capacity) {
            (Some(ranges), _) if is_infinite && ty.columns[0].abi == "uint256" => {
                writeln!(
                    text,
                    "{} = {}",
                    key(&ty.name),
                    list(ranges.iter().flat_map(|&(low, high)| &map.names[low as usize..=high as usize]))
                )?;
            }
            (_, Some(capacity)) => writeln!(text, "{} = {{ capacity = {capacity} }}", key(&ty.name))?,
            (Some(_), None) if is_infinite => writeln!(text, "# {} = {{ min = 0, max = 1000000 }}", key(&ty.name))?,
            _ => {}
        }
    }
    text += "\n[access]\n# recorder = \"0x...\"  # triggers events and states facts; by default the deployer\n";
    writeln!(text, "statable = {}", list(map.types.iter().filter(|ty| ty.state.is_some()).map(|ty| &ty.name)))?;
    Ok(
        text + "internal = []  # acts and events that only `Syncs with` can reach\nprevent = []  # acts and events that revert when they are not enabled\n"
    )
}
