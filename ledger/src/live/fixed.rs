//! The contracts that are the same for every agreement, known by their hashes.

use alloy::primitives::{B256, b256};

const RELAYS: [[B256; 2]; 1] = [[
    b256!("d2a6fcc558d059694857b4426a52aa09a1e2a1030fb987a0680e92577d32cba0"),
    b256!("6b7ec8eb0ddfe9dafe72fb5819bdfabb13b29a2fbacd5f9e6d33576a81beb27a"),
]];
const REGISTRIES: [[B256; 2]; 2] = [
    [
        b256!("235e0f33546008592f2049c0adde2b87a9470818dd2fad692f5f09fad291b3ef"),
        b256!("8cdcc61c9e2013e4b13b38c356940f20a7911caeff7510892714e8c28bca986f"),
    ],
    [
        b256!("239a493ce69338914cfa6ffa54dc1f9568bfebde977a2dee9892f2120184a9b8"),
        b256!("b45fb6289b9d0c6aef15ddb169ce3f937d9758e856a898185f334e24aae33e30"),
    ],
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fixed {
    Relay,
    Registry,
}

impl Fixed {
    pub fn name(self) -> &'static str {
        match self {
            Self::Relay => "Relay",
            Self::Registry => "Registry",
        }
    }

    /// For each release that changed it, the hashes of its creation code and of its deployed code.
    /// The last are those of today's.
    pub fn releases(self) -> &'static [[B256; 2]] {
        match self {
            Self::Relay => &RELAYS,
            Self::Registry => &REGISTRIES,
        }
    }
}
