//! The ABI of a contract: its names, settled before anything else so that they get the best ones,
//! and how values are passed.

use std::collections::BTreeSet;

use eflintc_driver::{Edition, Terms};
use eflintc_model::logic::Aspect;
use eflintc_model::{Kind, Primitive, Spec, Type, TypeId};

use super::layout::{Layout, Store};
use crate::Passed;
use crate::naming::{Clash, Namespace, camel, pascal, screaming};

/// Solidity's limit for an enum.
const MOST_ENUM_MEMBERS: usize = 256;
const LONGEST_LABEL: usize = 60;
/// The public names of the frame that version 1 does not have.
const SECOND_EDITION_NAMES: [&str; 5] = ["InvalidName", "Named", "NothingToReport", "Recorded", "Reported"];

/// Those of a contract with tokens, and of one with cases.
const MONEY_NAMES: &str = "COIN COIN_DECIMALS COIN_GAS CreditWithdrawn EscrowTooLow FIRST_TOKEN IERC20 IRegistry InexactTransfer \
    InvalidToken MoneyCredited MoneyDeposited MoneyHandedOver MoneyInherited MoneyPaid NegativeAmount NothingToWithdraw Purse \
    ReentrancyGuardReentrantCall ReentrancyGuardTransient SafeERC20 TOKENS TokenBound TransferFailed WrongValue creditOf \
    escrowOf handOver nonReentrant nonReentrantView withdrawCredit withdrawCreditTo _balanceOf _bindToken _creditOf _credits \
    _decimalsOf _hasWithdrawn _inherit _isUnconfirmed UnconfirmedAccount _payerOf _payeeOf _paysAtOnce _predecessor _purses _scaled _send _successor _takeIn _withdraw";
const CASE_NAMES: &str = "CaseOpened Clones PATTERN openCase startCase";

#[derive(Clone, Debug, Default)]
pub struct TypeNames {
    /// For the names of internal functions.
    pub stem: String,
    pub label: String,
    /// False for a predeclared type that the agreement does not use.
    pub is_used: bool,
    pub perform: Option<String>,
    pub event: Option<String>,
    pub state: Option<String>,
    pub holds: Option<String>,
    pub enabled: Option<String>,
    pub violated: Option<String>,
    pub report: Option<String>,
    /// How the values of an atomic type are passed.
    pub passed: Passed,
    pub enumeration: Option<String>,
}

pub struct Surface {
    pub names: Namespace,
    pub name: String,
    types: Vec<TypeNames>,
    /// For each string, its member of `Name` or its constant.
    pub strings: Vec<String>,
    pub enumerated: bool,
}

impl std::ops::Index<TypeId> for Surface {
    type Output = TypeNames;

    fn index(&self, id: TypeId) -> &TypeNames {
        &self.types[id.index()]
    }
}

impl Surface {
    /// Under version 1 the order in which names are claimed is part of the released ABI.
    pub fn new(spec: &Spec, terms: &Terms, layout: &Layout, timed: &BTreeSet<TypeId>) -> Self {
        let clash = |word| if terms.edition == Edition::First { Clash::Underscore } else { Clash::Word(word) };
        let mut names = Namespace::of_contract();
        if terms.edition == Edition::Second {
            SECOND_EDITION_NAMES.into_iter().for_each(|name| names.reserve(name));
        }
        let optional = [(MONEY_NAMES, !terms.money.tokens.is_empty()), (CASE_NAMES, terms.cases)];
        optional
            .into_iter()
            .filter(|(_, is_there)| *is_there)
            .flat_map(|(all, _)| all.split_whitespace())
            .for_each(|name| names.reserve(name));
        let name = names.claim(&pascal(&terms.name), clash("Agreement"));
        names.claim(&format!("{name}Rules"), clash(""));
        let mut types = vec![TypeNames::default(); spec.types().len()];
        for (id, ty) in spec.types().filter(|(_, ty)| ty.kind.is_transition()) {
            let noun = if ty.kind.is_act() { "Act" } else { "Event" };
            let is_callable = !terms.access.internal.contains(&id);
            types[id.index()].perform = is_callable.then(|| names.claim(&camel(&ty.name), clash(noun)));
            types[id.index()].event = Some(names.claim(&pascal(&ty.name), clash("Performed")));
        }
        let fields: BTreeSet<TypeId> = spec.types().flat_map(|(_, ty)| ty.fields()).map(|field| field.ty).collect();
        let mut labels = BTreeSet::new();
        for ((id, ty), own) in spec.types().zip(&mut types) {
            own.stem = pascal(&ty.name);
            own.label = label(&ty.name, &mut labels);
            own.is_used = ty.span.is_some() || !ty.clauses.is_empty() || layout.keeps(id) || fields.contains(&id);
            let mut claim =
                |prefix: &str, wanted: bool| wanted.then(|| names.claim(&format!("{prefix}{}", own.stem), clash("")));
            let all = terms.edition == Edition::First;
            own.holds = claim("holds", own.is_used && (all || is_worth_asking(ty, id, layout)));
            own.enabled = claim("enabled", ty.kind.is_transition() || spec.enabled(id) != spec.holds(id));
            own.violated =
                claim("violated", matches!(ty.kind, Kind::Duty | Kind::Invariant) && (all || ty.is_watched()));
            own.report = claim("report", timed.contains(&id));
            own.state = claim("state", terms.access.statable.contains(&id));
        }
        let strings = &terms.bounds.names;
        let enumerated = (1..=MOST_ENUM_MEMBERS).contains(&strings.len());
        let mut surface = Self { names, name, types, strings: Vec::new(), enumerated };
        surface.name_strings(strings.iter().map(|&symbol| terms.symbols.text(symbol)));
        if terms.edition == Edition::Second {
            spec.types().for_each(|(id, ty)| surface.pass_for_people(id, ty, terms));
        }
        surface
    }

    fn name_strings<'t>(&mut self, texts: impl Iterator<Item = &'t str>) {
        let mut members = Namespace::of_enum();
        let each = texts.map(|text| match self.enumerated {
            true => members.claim(&pascal(text), Clash::NUMBER),
            false => self.names.claim(&format!("NAME_{}", screaming(text)), Clash::NUMBER),
        });
        self.strings = each.collect();
    }

    fn pass_for_people(&mut self, id: TypeId, ty: &Type, terms: &Terms) {
        let own = &mut self.types[id.index()];
        let count = terms.bounds.domain(id).len();
        own.passed = match ty.primitive() {
            Some(_) if terms.bounds.is_open(id) => Passed::Text,
            Some(_) if count == 1 => Passed::Omitted,
            Some(Primitive::Text) => Passed::Position,
            _ => Passed::Number,
        };
        if own.is_used && own.passed == Passed::Position && (2..=MOST_ENUM_MEMBERS as u128).contains(&count) {
            own.enumeration = Some(self.names.claim(&own.stem, Clash::Word("Value")));
        }
    }

    /// What a store is called in the names of its variable and functions.
    pub fn store(&self, store: Store) -> String {
        let adjective = match store.predicate.aspect {
            _ if store.assumed => "Assumed",
            Aspect::StatedTrue => "",
            Aspect::StatedFalse => "Denied",
            Aspect::Violated => "Violated",
            Aspect::Tested => "Tested",
            _ => "Derived",
        };
        format!("{}{adjective}", self[store.predicate.ty].stem)
    }

    /// How the string with this number is written in code.
    pub fn string(&self, code: i64) -> String {
        let identifier = &self.strings[code as usize];
        if self.enumerated { format!("uint256(Name.{identifier})") } else { identifier.clone() }
    }
}

/// Whether an instance can hold at all, and that is not the same as its being enabled.
fn is_worth_asking(ty: &Type, id: TypeId, layout: &Layout) -> bool {
    layout.keeps(id) || layout.place(Aspect::StatedTrue.of(id)).is_some() || ty.has_rules() && !ty.kind.is_transition()
}

fn label(name: &str, taken: &mut BTreeSet<String>) -> String {
    let plain = |c: &char| (c.is_ascii_graphic() || *c == ' ') && !matches!(c, '"' | '\\');
    let base: String = deunicode::deunicode(name).chars().filter(plain).take(LONGEST_LABEL).collect();
    let mut variants = std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}#{number}")));
    variants.find(|variant| taken.insert(variant.clone())).unwrap_or_default()
}
