//! The names that a Foundry project gives to RPC URLs.

use std::path::{Path, PathBuf};

use anyhow::Result;
use toml_edit::DocumentMut;

use super::read_file;
use crate::exit::bad_input;

/// The URL that `given` names in the nearest foundry.toml, or in the user's own. Any other text stays as it is.
pub fn resolve(given: &str) -> Result<String> {
    if given.contains([':', '/']) {
        return Ok(given.to_owned());
    }
    let here = std::env::current_dir().unwrap_or_default();
    let nearest = here.ancestors().map(|folder| folder.join("foundry.toml")).find(|path| path.is_file());
    let own = std::env::home_dir().map(|home| home.join(".foundry/foundry.toml")).filter(|path| path.is_file());
    let variables = [here.join(".env")].into_iter().chain(nearest.iter().map(|path| path.with_file_name(".env")));
    let variables: Vec<PathBuf> = variables.collect();
    for path in nearest.iter().chain(&own) {
        if let Some(url) = endpoint(path, given)? {
            return interpolate(&url, &variables);
        }
    }
    if given.contains('.') || given == "localhost" {
        return Ok(given.to_owned());
    }
    Err(bad_input("the RPC URL is neither a URL nor a name under `[rpc_endpoints]` in foundry.toml"))
}

fn endpoint(path: &Path, name: &str) -> Result<Option<String>> {
    let text = read_file(path)?;
    // The line itself is not shown, since it may hold a key.
    let config: DocumentMut = text.parse().map_err(|error: toml_edit::TomlError| {
        let line = text[..error.span().map_or(0, |span| span.start)].matches('\n').count() + 1;
        bad_input(format!("cannot read `{}`, at line {line}: {}", path.display(), error.message()))
    })?;
    let profile = config.get("profile").and_then(|profiles| profiles.get("default"));
    let tables = [profile.and_then(|profile| profile.get("rpc_endpoints")), config.get("rpc_endpoints")];
    let entry = tables.into_iter().flatten().find_map(|table| table.get(name));
    Ok(entry.and_then(|entry| entry.get("endpoint").or(entry.get("url")).unwrap_or(entry).as_str()).map(str::to_owned))
}

/// Fills in each `${NAME}` from the environment, or else from one of the `.env` files.
fn interpolate(url: &str, files: &[PathBuf]) -> Result<String> {
    let Some((before, name, after)) = url
        .split_once("${")
        .and_then(|(before, rest)| rest.split_once('}').map(|(name, after)| (before, name.trim(), after)))
    else {
        return Ok(url.to_owned());
    };
    let in_file = |path: &PathBuf| {
        let text = read_file(path).ok()?;
        dotenvy::from_read_iter(text.as_bytes()).flatten().find(|(key, _)| key == name).map(|(_, value)| value)
    };
    let value = std::env::var(name).ok().or_else(|| files.iter().find_map(in_file));
    let value = value.ok_or_else(|| bad_input(format!("the RPC URL in foundry.toml needs the variable `{name}`")))?;
    Ok(format!("{before}{value}{}", interpolate(after, files)?))
}
