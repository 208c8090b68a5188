//! The manual's walk-throughs on a second kind of node.

use std::process::{Child, Stdio};

use crate::command::{Sandbox, eventually};
use crate::manual;
use crate::packages::modules_with;

struct Hardhat {
    child: Child,
    url: String,
    home: Sandbox,
}

impl Hardhat {
    fn start() -> Self {
        let (home, modules) = (
            Sandbox::with("hardhat.config.js", "module.exports = { networks: { hardhat: {} } };"),
            modules_with("hardhat"),
        );
        let log = std::fs::File::create(home.path("log")).expect("a file");
        let mut command = home.program("node");
        command.arg(modules.join("hardhat/internal/cli/cli.js")).args([
            "node",
            "--hostname",
            "127.0.0.1",
            "--port",
            "0",
        ]);
        command
            .env("HARDHAT_EXPERIMENTAL_ALLOW_NON_LOCAL_INSTALLATION", "true")
            .env("HARDHAT_DISABLE_TELEMETRY_PROMPT", "true");
        let child = command.env("CI", "true").stdout(log).stderr(Stdio::inherit()).spawn().expect("node starts");
        let mut node = Self { child, url: String::new(), home };
        eventually("Hardhat listens", || {
            assert!(node.child.try_wait().expect("a status").is_none(), "Hardhat has ended");
            node.url = node
                .home
                .read("log")
                .split_whitespace()
                .find(|word| word.starts_with("http://"))
                .unwrap_or_default()
                .to_owned();
            !node.url.is_empty()
        });
        node
    }
}

impl Drop for Hardhat {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[test]
fn the_walk_throughs_work_on_hardhat() {
    let node = Hardhat::start();
    for (page, ending) in
        [("ledger", "5 steps, 1 violation"), ("governance", "Countersigned"), ("money", "3 steps, 0 violations")]
    {
        manual::follow(&format!("docs/{page}.md"), &Sandbox::new(), &[("ETH_RPC_URL", &node.url)]).says(ending);
    }
}
