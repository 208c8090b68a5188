//! Any bytes, read as eFLINT and as L4: an error is fine, a panic or a hang is not.
#![no_main]

use eflintc_model::Program;
use eflintc_syntax::{Limits, Loader, NoFiles, decode};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(decoded) = decode(bytes) else { return };
    // Small limits, so that the time goes into new inputs.
    let limits = Limits { source_bytes: 1 << 17, nesting: 48, work: 1_000_000, ..Limits::default() };
    for name in ["input.eflint", "input.l4"] {
        let mut loader = Loader::new(&NoFiles, limits).with_assertions(true).with_l4(eflintc_l4::to_eflint);
        loader.text(name, &decoded.text);
        if let Err(rejected) = Program::check(loader.finish(), limits) {
            assert!(!rejected.to_string().is_empty(), "a refusal gives its reason");
        }
    }
});
