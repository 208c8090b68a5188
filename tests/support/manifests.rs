//! Random manifests for random programs.

use eflintc_ledger::Agreement;
use eflintc_model::{Field, Program, TypeId};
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

/// For a program with a clock, in which `guest` is mostly open.
#[allow(dead_code, reason = "each test file uses its own part")]
pub fn generate_open(seed: u64, program: &Program) -> String {
    let (spec, mut random) = (program.spec(), ChaCha8Rng::seed_from_u64(seed));
    let is_guest = |field: &&Field| &*spec[field.ty].name == "guest";
    let (is_open, text) = (random.random_bool(0.85), generate(seed, 2, program));
    let (mut access, mut bounds) = (Vec::new(), Vec::new());
    bounds.extend(is_open.then(|| "guest = \"any\"".to_owned()));
    let mut prevented = Vec::new();
    for (_, ty) in spec.types().filter(|(_, ty)| ty.span.is_some() && ty.primitive().is_none()) {
        prevented.extend(
            (ty.kind.is_act() && is_open && ty.fields().first().is_some_and(|actor| is_guest(&actor))
                || ty.kind.is_transition() && random.random_bool(0.2))
            .then_some(&*ty.name),
        );
        let is_callable = ty.kind.is_transition()
            && !text.lines().any(|line| line.starts_with("internal") && line.contains(&*ty.name));
        let newcomer = ty.fields().iter().skip(1).find(is_guest).filter(|_| is_callable && random.random_bool(0.6));
        access.extend(newcomer.map(|field| format!("admits.{} = {:?}", ty.name, field.name)));
        let is_keyed = !ty.finite
            && ty.fields().len() > 1
            && !text.contains(&format!("{} = {{", ty.name))
            && random.random_bool(0.15);
        bounds.extend(is_keyed.then(|| format!("{} = {{ capacity = 2, per = {:?} }}", ty.name, ty.fields()[0].name)));
    }
    let lines = text.lines().map(|line| match line {
        "[access]" => format!("{line}\n{}", access.join("\n")),
        "[bounds]" => format!("{line}\n{}", bounds.join("\n")),
        _ if line.starts_with("prevent = [") => format!("prevent = {prevented:?}"),
        _ if line.starts_with("guest") && is_open => String::new(),
        _ => line.replace("\"today\", ", "").replace(", \"today\"", "").replace("\"today\"", ""),
    });
    let offset = ["+00:00", "+01:00", "-09:30"][random.random_range(0..3)];
    format!("{}\n[clock]\nfact = \"today\"\noffset = {offset:?}\n", lines.collect::<Vec<_>>().join("\n"))
}
