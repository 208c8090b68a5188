//! Writing eFLINT: messages, the language server, `fmt`, `new` and the tutorial.

#[path = "../support/command.rs"]
mod command;
#[path = "../support/generator/mod.rs"]
mod generator;
mod layout;
mod lsp;
#[path = "../support/manual.rs"]
mod manual;
mod messages;
#[path = "../support/net.rs"]
mod net;
#[path = "../support/seeds.rs"]
mod seeds;

use command::{Ran, Sandbox};

#[test]
fn a_new_project_needs_no_arguments() {
    let sandbox = Sandbox::new();
    sandbox.run(&["new", "loan"]).exits(0);
    let within = |arguments: &[&str]| Ran::of(sandbox.command(arguments).current_dir(sandbox.path("loan"))).exits(0);
    within(&["check"]).says("0 errors, 0 warnings");
    within(&["fmt", "--check"]);
    within(&["run"]).says("bring-back(Bo, Ada)");
    within(&["test"]).says("2 passed");
    within(&["export", "--format", "dot"]).says("return-duty");
    within(&["verify"]).says("bring-back(Bo, Ada)");
    sandbox.write("loan/eflint.toml", sandbox.read("loan/eflint.toml").replace("today", "Today"));
    within(&["check"]).says("1 warning");
    within(&["run"]).says("`Today`");
    sandbox.run(&["new", "loan"]).exits(2).says("is there already");
    sandbox.run(&["run"]).exits(2).says("give an eFLINT file");
}

#[test]
fn a_shell_completes_commands() {
    let sandbox = Sandbox::new();
    sandbox.write("completions", sandbox.run(&["completions", "bash"]).exits(0).stdout);
    let script =
        "source completions; COMP_WORDS=(eflintc rat); COMP_CWORD=1; _eflintc eflintc rat eflintc; echo $COMPREPLY";
    assert_eq!(Ran::of(sandbox.program("bash").args(["-c", script])).stdout, "ratify\n");
}

#[test]
fn the_tutorial_can_be_followed() {
    let net = net::Net::new();
    manual::follow("docs/tutorial.md", &net.sandbox, &[("ETH_RPC_URL", &net.anvil.url)]).says("must repair");
}
