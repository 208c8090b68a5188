//! Ratifying an interpretation, and amending it.

pub mod carry;
pub mod compare;
pub mod migration;
pub mod ratification;
pub mod voters;
