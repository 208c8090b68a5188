//! Which seeds a random test takes.

/// Those in `EFLINTC_TEST_SEEDS`, written as `3..9,80`.
pub fn given_or(usual: &str) -> Vec<u64> {
    let given = std::env::var("EFLINTC_TEST_SEEDS").unwrap_or_else(|_| usual.into());
    let number = |text: &str| text.parse::<u64>().expect("seeds are numbers");
    let range = |part: &str| match part.split_once("..") {
        Some((low, high)) => number(low)..number(high),
        None => number(part)..number(part) + 1,
    };
    given.split(',').flat_map(range).collect()
}
