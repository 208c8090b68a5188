//! The handlebars templates of eflintc, embedded so that the binary needs no files.

use std::sync::OnceLock;

use handlebars::{Handlebars, RenderError, TemplateError};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Template {
    /// The frame of an agreement's Solidity file.
    Contract,
    Interface,
    ScenarioTest,
    FoundryConfig,
    DeployScript,
    ProjectReadme,
    AuditReport,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot render the {0:?} template: {1}")]
pub struct Error(Template, Box<RenderError>);

const MAIN: &str = "main";
const PARTIALS: [(&str, &str); 13] = [
    ("contests", include_str!("../files/contests.sol.hbs")),
    ("authorize", include_str!("../files/authorize.sol.hbs")),
    ("callers", include_str!("../files/callers.sol.hbs")),
    ("money", include_str!("../files/money.sol.hbs")),
    ("funds", include_str!("../files/funds.sol.hbs")),
    ("cases", include_str!("../files/cases.sol.hbs")),
    ("names", include_str!("../files/names.sol.hbs")),
    ("routing", include_str!("../files/routing.sol.hbs")),
    ("types", include_str!("../files/types.sol.hbs")),
    ("declarations", include_str!("../files/declarations.sol.hbs")),
    ("lifecycle", include_str!("../files/lifecycle.sol.hbs")),
    ("steps", include_str!("../files/steps.sol.hbs")),
    ("support", include_str!("../files/support.sol.hbs")),
];

impl Template {
    fn text(self) -> &'static str {
        match self {
            Self::Contract => include_str!("../files/contract.sol.hbs"),
            Self::Interface => include_str!("../files/interface.sol.hbs"),
            Self::ScenarioTest => include_str!("../files/project/Scenario.t.sol.hbs"),
            Self::FoundryConfig => include_str!("../files/project/foundry.toml.hbs"),
            Self::DeployScript => include_str!("../files/project/Deploy.s.sol.hbs"),
            Self::ProjectReadme => include_str!("../files/project/README.md.hbs"),
            Self::AuditReport => include_str!("../files/report.html.hbs"),
        }
    }

    /// Values are escaped for HTML. In any other template they go in as they are, so the caller
    /// makes them safe.
    pub fn render(self, data: &impl Serialize) -> Result<String, Error> {
        // Reading the templates takes longer than filling them in.
        static REGISTRIES: [OnceLock<Handlebars<'static>>; 7] = [const { OnceLock::new() }; 7];
        let fail = |error: RenderError| Error(self, Box::new(error));
        let kept = &REGISTRIES[self as usize];
        let registry = match kept.get() {
            Some(registry) => registry,
            None => {
                self.registry().map(|registry| kept.get_or_init(|| registry)).map_err(|error| fail(error.into()))?
            }
        };
        registry.render(MAIN, data).map_err(fail)
    }

    fn registry(self) -> Result<Handlebars<'static>, TemplateError> {
        let mut registry = Handlebars::new();
        if self != Self::AuditReport {
            registry.register_escape_fn(handlebars::no_escape);
        }
        let is_used = |name: &str| self == Self::Contract || self == Self::Interface && name == "types";
        for (name, text) in PARTIALS.into_iter().filter(|(name, _)| is_used(name)) {
            registry.register_partial(name, text)?;
        }
        registry.register_template_string(MAIN, self.text())?;
        Ok(registry)
    }
}
