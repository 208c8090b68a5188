//! `eflintc serve`

use std::net::{IpAddr, Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result};
use eflintc_ledger::Agreement;
use eflintc_server::http::{Guard, Portal, Server};
use eflintc_server::{Cases, Deployed};
use serde_json::json;

use crate::agreement::AgreementArgs;
use crate::exit::{Status, bad_input};
use crate::live::{RpcArgs, address};
use crate::output::Output;
use crate::toolchain::ToolArgs;
use eflintc::MANIFEST;

const SHORTEST_TOKEN: usize = 8;

macro_rules! example {
    ($name:literal) => {
        (
            $name,
            include_str!(concat!("../../examples/", $name, "/", $name, ".eflint")),
            include_str!(concat!("../../examples/", $name, "/scenario.eflint")),
        )
    };
}

const EXAMPLES: [(&str, &str, &str); 3] = [example!("tenancy"), example!("consent"), example!("election")];

#[derive(clap::Args)]
#[command(
    mut_arg("files", |files| files.help("The agreement of which cases are kept, or the address of one that is deployed")),
    mut_arg("max_work", |work| work.default_value("30000000")),
    mut_arg("max_instances", |instances| instances.default_value("1000000")),
)]
pub struct Args {
    /// 0 takes any free port
    #[arg(short, long, value_name = "N", default_value_t = 8080)]
    port: u16,
    /// The address to listen on; any but loopback needs a token
    #[arg(long, value_name = "ADDRESS", default_value_t = Ipv4Addr::LOCALHOST.into())]
    host: IpAddr,
    /// What requests have to give as `Authorization: Bearer TOKEN`
    #[arg(long, env = "EFLINTC_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A name by which the server is reached, beside localhost and its address
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// Keep cases in this folder; without it they end with the server
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Let the manifest's clock follow the time of day; without this it is stated like any fact
    #[arg(long)]
    wall_clock: bool,
    /// The most bytes in a request
    #[arg(long, value_name = "N", default_value_t = 4 << 20, help_heading = "Limits")]
    max_request_bytes: usize,
    /// A request starts no further phrase after this long
    #[arg(long, value_name = "N", default_value_t = 10, help_heading = "Limits")]
    max_request_seconds: u32,
    #[command(flatten)]
    agreement: AgreementArgs,
    #[command(flatten)]
    rpc: RpcArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

impl Args {
    fn deployed(&self) -> Option<&str> {
        let [only] = &self.agreement.files[..] else { return None };
        only.to_str().filter(|text| text.starts_with("0x") && !only.exists())
    }

    fn guard(&self) -> Guard {
        Guard { token: self.token.clone(), hosts: self.allow_host.clone(), address: self.host }
    }

    fn listen(&self, output: &mut Output) -> Result<TcpListener> {
        let listener = TcpListener::bind((self.host, self.port))
            .with_context(|| format!("cannot listen on port {} of {}", self.port, self.host))?;
        let url = format!("http://{}", listener.local_addr()?);
        output.line(format_args!("Listening on {url}"))?;
        output.value(&json!({ "url": url }))?;
        output.flush()?;
        Ok(listener)
    }
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    match &args.token {
        None if !args.host.is_loopback() => {
            return Err(bad_input("listening beyond loopback needs a token; set EFLINTC_TOKEN"));
        }
        Some(token) if token.len() < SHORTEST_TOKEN => {
            return Err(bad_input(format!("a token has at least {SHORTEST_TOKEN} characters")));
        }
        _ => {}
    }
    let loading = &args.agreement.loading;
    if let Some(text) = args.deployed() {
        let ledger = args.rpc.connect(args.tools.tools(), loading.limits.limits())?;
        Portal { agreement: Deployed::open(ledger, address(text)?)?, guard: args.guard() }.run(args.listen(output)?)?;
        return Ok(Status::Fine);
    }
    let agreement = if args.agreement.names_nothing() && !std::path::Path::new(MANIFEST).is_file() {
        Agreement::new(loading.check(&[], false)?, Default::default())
    } else {
        args.agreement.load()?
    };
    let (name, sources) = (agreement.name.clone(), agreement.program.sources.clone());
    let mut cases = Cases::new(agreement, args.data.as_deref())?;
    args.wall_clock.then(|| cases.follow_wall_clock()).transpose()?;
    let as_written = Some(&sources)
        .filter(|sources| sources.roots.len() == 1 && sources.includes.is_empty())
        .map(|sources| &*sources.file(sources.roots[0]).text);
    let served = Some((name, as_written.unwrap_or(cases.text()).to_owned())).filter(|(_, text)| !text.is_empty());
    let ours = EXAMPLES.map(|(name, agreement, scenario)| {
        let steps: Vec<&str> = scenario.lines().filter(|line| !line.starts_with('#')).collect();
        (name.to_owned(), format!("{agreement}{}\n", steps.join("\n")))
    });
    let server = Server {
        cases,
        guard: args.guard(),
        limits: loading.limits.limits(),
        request_bytes: args.max_request_bytes,
        request_time: Duration::from_secs(args.max_request_seconds.into()),
        examples: served.into_iter().chain(ours).collect(),
    };
    server.run(args.listen(output)?)?;
    Ok(Status::Fine)
}
