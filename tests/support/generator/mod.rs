//! Random well-typed programs that use every construct of the language.

mod declarations;
mod expressions;

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Fact,
    Duty,
    Transition,
    Invariant,
}

#[derive(Clone)]
struct Type {
    name: String,
    sort: Sort,
    /// Each field's variable and type. An atomic type has itself.
    fields: Vec<(String, usize)>,
    /// The values to use for an atomic type.
    values: Vec<String>,
    is_int: bool,
}

pub struct Generated {
    /// One block, in any order.
    pub declarations: Vec<String>,
    pub phrases: Vec<String>,
}

impl Generated {
    pub fn text(&self) -> String {
        format!("{}.\n{}\n", self.declarations.join("\n"), self.phrases.join("\n"))
    }
}

type Scope = Vec<(String, usize)>;

struct Generator {
    random: ChaCha8Rng,
    types: Vec<Type>,
    /// Conditions mention only the types before this one.
    horizon: usize,
    /// Whether rules may recurse through negation in ways that need not have one model.
    wild: bool,
    /// Whether to use the rarer constructs too.
    rich: bool,
    /// Whether there is a clock, `today`, and a field can be a `deadline`.
    open: bool,
}

/// Its position among the types of an open world.
const DEADLINE: usize = 5;
const EXTREMES: [&str; 5] =
    ["9223372036854775807", "-9223372036854775807", "4611686018427387904", "3037000500", "-4294967296"];

/// With `wild`, rules may have no stable model or several, which a contract would refuse. With
/// `wide`, a type may have more values than brute force gets through quickly.
#[allow(dead_code, reason = "each test file uses its own part")]
pub fn generate(seed: u64, statements: usize, wild: bool, wide: bool) -> Generated {
    generate_with(Generator::new(seed, wild), statements, wide)
}

/// With dates, a clock and defaults, and mostly under the tested reading.
#[allow(dead_code, reason = "each test file uses its own part")]
pub fn generate_open(seed: u64, statements: usize) -> Generated {
    let mut generated = generate_with(Generator { open: true, ..Generator::new(seed, false) }, statements, false);
    generated.declarations.splice(..0, (!seed.is_multiple_of(5)).then(|| "#reading tested.".to_owned()));
    generated
}

fn generate_with(mut generator: Generator, statements: usize, wide: bool) -> Generated {
    let declarations = generator.declarations(wide);
    generator.horizon = generator.types.len();
    let mut phrases = Vec::new();
    for position in 0..statements {
        phrases.push(match generator.below(40) {
            0 if position > 3 => generator.late_declaration(),
            1..5 => format!("{{ {} {} }}", generator.statement(), generator.statement()),
            _ => generator.statement(),
        });
    }
    Generated { declarations, phrases }
}

impl Generator {
    fn new(seed: u64, wild: bool) -> Self {
        let (random, rich) = (ChaCha8Rng::seed_from_u64(seed), !seed.is_multiple_of(4));
        Self { random, types: Vec::new(), horizon: 0, wild, rich, open: false }
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    fn rarely(&mut self, probability: f64) -> bool {
        self.rich && self.chance(probability)
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items.choose(&mut self.random).expect("there is something to choose from").clone()
    }

    fn visible(&self, wanted: impl Fn(&Type) -> bool) -> Vec<usize> {
        (0..self.horizon).filter(|&ty| wanted(&self.types[ty])).collect()
    }

    fn statement(&mut self) -> String {
        let (none, transitions) = (Scope::new(), self.visible(|ty| ty.sort == Sort::Transition));
        let ty = self.below(self.horizon);
        match self.below(20) {
            0..7 => format!("+{}.", self.instance(ty, &none, 0)),
            7..9 => format!("{}{}.", self.pick(&["-", "~"]), self.instance(ty, &none, 0)),
            9 => {
                let mut scope = Scope::new();
                let variables = self.quantify(&mut scope);
                format!(
                    "{}(Foreach {variables}: {} When {}).",
                    self.pick(&["+", "-"]),
                    self.instance(ty, &scope, 1),
                    self.condition(&scope, 0)
                )
            }
            10..17 => {
                let transition = self.pick(&transitions);
                format!("{}.", self.instance(transition, &none, 0))
            }
            17 if self.types[ty].fields.len() <= 2 => format!("?--{}.", self.types[ty].name),
            _ => format!("? {}.", self.condition(&none, 2)),
        }
    }

    fn late_declaration(&mut self) -> String {
        match self.below(3) {
            0 => "Extend Fact person Identified by Eli.".into(),
            1 => "Fact level Identified by 1..2.".into(),
            _ => format!("Invariant later When {}.", self.condition(&Scope::new(), 1)),
        }
    }
}
