//! What the compiler knows of the functions that the templates define.

use super::Mutability::{self, Pure, View, Writes};

pub struct Support {
    pub mutability: Mutability,
    /// An upper bound, apart from the storage and later calls that the caller is charged for.
    pub gas: f64,
    /// How many times it adds to a set in memory.
    pub additions: f64,
    pub calls: &'static [&'static str],
}

pub fn support(name: &str) -> Option<Support> {
    let (mutability, gas, additions, calls): (_, _, _, &[&str]) = match name {
        // Both read the header, and may read an account.
        "_begin" | "_authorize" => (View, 6500.0, 0.0, &[]),
        "_start" => (View, 3600.0, 0.0, &[]),
        "_sender" => (View, 400.0, 0.0, &[]),
        "_commit" => (Writes, 6000.0, 0.0, &["_write", "_watch", "_watchAll", "_rederive"]),
        "_perform" => (Writes, 0.0, 0.0, &["_request", "_commit"]),
        "_performFor" => (Writes, 0.0, 0.0, &["_perform"]),
        "_load" => (Writes, 0.0, 0.0, &["_admit", "_write"]),
        "_endLoading" => (Writes, 15000.0, 0.0, &["_announce"]),
        "_everything" => (Pure, 1500.0, 0.0, &[]),
        "_expect" | "_fit" | "_fits" | "_tagged" => (Pure, 100.0, 0.0, &[]),
        "_divide" => (Pure, 600.0, 0.0, &["_remainder"]),
        "_remainder" => (Pure, 350.0, 0.0, &[]),
        "_none" => (Pure, 600.0, 0.0, &[]),
        "_add" => (Pure, 0.0, 1.0, &[]),
        "_queue" => (Pure, 200.0, 1.0, &["_add"]),
        "_performs" | "_begins" => (Pure, 300.0, 1.0, &["_add", "_tagged"]),
        "_claim" => (Pure, 500.0, 2.0, &["_add", "_tagged"]),
        "_stated" => (Writes, 4200.0, 1.0, &["_add", "_tagged"]),
        "_actionViolation" | "_dutyViolation" => (Writes, 4200.0, 0.0, &[]),
        "_next" => (View, 1200.0, 0.0, &[]),
        "_put" | "_mark" => (Writes, 1200.0, 0.0, &[]),
        _ => return None,
    };
    Some(Support { mutability, gas, additions, calls })
}
