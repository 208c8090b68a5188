//! Random manifests for random programs.

use eflintc_ledger::Agreement;
use eflintc_model::{Program, TypeId};
use eflintc_solidity::Manifest;
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;

pub fn with_manifest(mut program: Program, text: &str) -> Agreement {
    let file = program.sources.add("eflint.toml".to_owned(), text.to_owned());
    let manifest = Manifest::parse(&program.sources, file).expect("the manifest is correct");
    Agreement::new(program, manifest)
}

pub fn generate(seed: u64, version: u32, program: &Program) -> String {
    let (spec, mut random) = (program.spec(), ChaCha8Rng::seed_from_u64(!seed));
    let mut chance = |probability: f64| random.random_bool(probability);
    let declared = || spec.types().filter(|(_, ty)| ty.span.is_some());
    let transitions = || declared().filter(|(_, ty)| ty.kind.is_transition()).map(|(id, _)| id);
    let list = |types: Vec<TypeId>| format!("{:?}", Vec::from_iter(types.iter().map(|&id| &*spec[id].name)));
    let mut text = format!("version = {version}\n");
    if version == 2 {
        text += &format!("[agreement]\nbatches = {}\nsignatures = {}\n", chance(0.4), chance(0.4));
    }
    text += "[access]\n";
    if version == 2 || chance(0.15) {
        text += &format!(
            "statable = {}\n",
            list(declared().filter(|(_, ty)| ty.open || chance(0.5)).map(|(id, _)| id).collect())
        );
    }
    text += &match version == 2 && chance(0.1) {
        true => "prevent = \"all\"\n".to_owned(),
        false => format!("prevent = {}\n", list(transitions().filter(|_| chance(0.2)).collect())),
    };
    text += &format!("internal = {}\n", list(transitions().filter(|_| chance(0.07)).collect()));
    for source in transitions().filter(|_| version == 2 && chance(0.5)) {
        let targets = spec.logic.transition(source).syncs.iter().map(|sync| sync.ty).collect();
        text += &format!("syncs.{} = {}\n", spec[source].name, list(targets));
    }
    text += "[bounds]\n";
    if chance(0.3) {
        text += "guest = [\"Ben\", \"Dee\", \"é x\", \"Ann\", \"Fay\"]\n";
    }
    if chance(0.15) {
        text += "amount = { min = -20, max = 60 }\n";
    }
    for (_, ty) in declared().filter(|(_, ty)| !ty.finite && ty.primitive().is_none() && chance(0.15)) {
        text += &format!("{} = {{ capacity = 4 }}\n", ty.name);
    }
    text
}
