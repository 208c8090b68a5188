//! Random agreements with so few states that all of them can be visited, each with a manifest.

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;

const TYPES: &str = "Fact who Identified by Ann, Bo\nFact n Identified by 0..3\n";
const FLAGS: [&str; 3] = ["open", "shut", "done"];
const MARKS: [&str; 2] = ["has", "owes"];

pub struct Finite {
    pub text: String,
    pub manifest: String,
}

struct Generator(ChaCha8Rng);

impl Generator {
    fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    fn pick<'a>(&mut self, items: &[&'a str]) -> &'a str {
        items.choose(&mut self.0).expect("there is something to choose from")
    }

    fn several(&mut self, most: usize, separator: &str, mut part: impl FnMut(&mut Self) -> String) -> String {
        Vec::from_iter((0..=self.below(most)).map(|_| part(self))).join(separator)
    }

    /// `own` is the variable or name that stands for a party.
    fn stated(&mut self, own: &str) -> String {
        match self.below(5) {
            0 | 1 => format!("{}()", self.pick(&FLAGS)),
            _ => format!("{}({})", self.pick(&MARKS), self.pick(&[own, own, own, "Ann"])),
        }
    }

    fn literal(&mut self, own: &str) -> String {
        let (mark, op) = (self.pick(&MARKS), self.pick(&["<", "==", ">=", "!="]));
        let test = match self.below(14) {
            0 => format!("(Exists who': {mark}(who'))"),
            1 => format!("(Forall who': {mark}(who') || who' == {own})"),
            2 => format!("(Count(Foreach who': who' When {mark}(who')) {op} {})", self.below(3)),
            3 | 4 => format!("(Exists n': level(n') && n' {op} {})", self.below(4)),
            5 => format!("(Exists n': score({own}, n') && (n' - 2) % 2 {op} {})", self.below(2)),
            6 => format!("({}(Foreach who', n': n' When score(who', n')) {op} 2)", self.pick(&["Sum", "Max", "Min"])),
            7 => format!("trusted({own})"),
            _ => self.stated(own),
        };
        if self.below(5) < 3 { format!("!{test}") } else { test }
    }

    fn effect(&mut self) -> String {
        let step = self.pick(&["+ 1", "+ 1", "- 1", "* 2"]);
        match self.below(12) {
            0 | 1 => format!("Creates (Foreach n': level(n' {step}) When level(n'))"),
            2 => format!("Creates score(who, {})", self.below(4)),
            3 => format!("Terminates (Foreach who': {}(who') When who' != who)", self.pick(&MARKS)),
            4 => format!("{} trusted(who)", self.pick(&["Terminates", "Obfuscates"])),
            5 => format!("Creates {} When {}", self.stated("who"), self.literal("who")),
            6 | 7 => format!("Terminates {}", self.stated("who")),
            _ => format!("Creates {}", self.stated("who")),
        }
    }

    fn trusted(&mut self) -> String {
        let rule = self.pick(&[
            "has(who) && !owes(who)",
            "open() || owes(who)",
            "has(who) || (Exists who': trusted(who') && owes(who'))",
            "has(who) && (Forall who': who' == who || !owes(who'))",
        ]);
        format!("Fact trusted Identified by who Holds when {rule}\n")
    }

    fn act(&mut self, name: &str, others: &[&str]) -> String {
        let head =
            if self.below(6) == 0 { format!("Event {name} Related to who") } else { format!("Act {name} Actor who") };
        let condition = self.several(2, " && ", |this| this.literal("who"));
        let sync =
            (self.below(7) == 0).then(|| format!(" Syncs with {}({})", self.pick(others), self.pick(&["who", "Bo"])));
        format!("{head} Holds when {condition}{}\n  {}\n", sync.unwrap_or_default(), self.several(3, " ", Self::effect))
    }

    fn manifest(&mut self, acts: &[&str]) -> String {
        let prevented = Vec::from_iter(acts.iter().filter(|_| self.below(8) > 0));
        let statable = Vec::from_iter(["open", "has", "level"].into_iter().filter(|_| self.below(10) == 0));
        let internal = Vec::from_iter(acts.iter().filter(|_| self.below(12) == 0));
        let access = format!("prevent = {prevented:?}\nstatable = {statable:?}\ninternal = {internal:?}");
        format!("version = 2\n[agreement]\nbatches = {}\n[access]\n{access}\n", self.below(8) == 0)
    }
}

pub fn generate(seed: u64) -> Finite {
    let mut generator = Generator(ChaCha8Rng::seed_from_u64(seed));
    let acts = &["ask", "give", "take", "stop", "mend", "swap"][..3 + generator.below(4)];
    let mut text = TYPES.to_owned();
    text.extend(FLAGS.map(|flag| format!("Bool {flag}\n")));
    text.extend(MARKS.map(|mark| format!("Fact {mark} Identified by who\n")));
    text += "Var level Identified by n\nFunction score Identified by who * n\n";
    text += &generator.trusted();
    text.extend(acts.iter().map(|name| generator.act(name, acts)));
    let [seen, also] = [(); 2].map(|()| generator.stated("who"));
    let rest = generator.literal("who");
    text += &format!(
        "Invariant promise When !(Exists who: {seen} && {} && {rest}).\n",
        generator.pick(&[&also, "True", "True"])
    );
    text += "+level(0).\n";
    text.extend((generator.below(2) == 0).then(|| format!("+{}.\n", generator.stated("Bo"))));
    Finite { text, manifest: generator.manifest(acts) }
}
