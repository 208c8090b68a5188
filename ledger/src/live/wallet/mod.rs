//! Signing, and getting transactions onto a ledger.

pub mod approval;
pub mod journal;
pub mod sender;
