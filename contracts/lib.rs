//! The contracts that are the same for every agreement, as source text.

/// The release of `@openzeppelin/contracts` that they import.
pub const OPENZEPPELIN_VERSION: &str = "5.7.0";

/// Each file's name and text.
pub const SOURCES: [(&str, &str); 4] = [
    ("src/Probe.sol", include_str!("src/Probe.sol")),
    ("src/Registry.sol", include_str!("src/Registry.sol")),
    ("src/Relay.sol", include_str!("src/Relay.sol")),
    ("src/Signed.sol", include_str!("src/Signed.sol")),
];

/// The same for the token with which an agreement is verified.
pub const TEST_TOKEN: (&str, &str) = ("src/TestToken.sol", include_str!("src/TestToken.sol"));
