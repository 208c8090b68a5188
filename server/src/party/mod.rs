//! What a party sees and does in the browser: of a deployed agreement, and of a case of this server.

pub mod deployed;
mod form;
mod preview;
mod proposals;
mod view;

use serde::Deserialize;
use serde_json::Value;

pub use form::Filled;
pub use view::{Standing, Subject};

/// Who looks, and at what.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Asked {
    /// The wallet's.
    pub account: Option<alloy::primitives::Address>,
    pub party: Option<String>,
    /// Looks as the recorder, who is no party.
    #[serde(default)]
    pub recorder: bool,
    #[serde(default)]
    pub search: String,
    /// How many rows of each list.
    pub rows: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Party(String),
    Recorder,
    Onlooker,
}

impl Asked {
    fn role(&self) -> Option<Role> {
        if self.recorder { Some(Role::Recorder) } else { self.party.clone().map(Role::Party) }
    }

    /// The role that is asked for, or else `usual`.
    pub fn role_or(&self, usual: Option<Role>) -> Role {
        self.role().or(usual).unwrap_or(Role::Onlooker)
    }
}

/// The fields of all of these objects.
pub fn merged<const N: usize>(objects: [Value; N]) -> Value {
    objects
        .into_iter()
        .filter_map(|object| if let Value::Object(fields) = object { Some(fields) } else { None })
        .flatten()
        .collect()
}
