//! The tokens of an agreement, and the acts that move them.

use std::collections::BTreeMap;

use eflintc_model::{Primitive, Spec, TypeId};
use eflintc_syntax::Diagnostic;
use serde::{Deserialize, Serialize};

use crate::manifest::{Key, PaymentKeys};
use crate::{Access, Manifest};

const ESCROW: &str = "escrow";
/// The chain's coin has no more.
const MOST_DECIMALS: u8 = 18;
const MOST_TOKENS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    pub name: String,
    /// An amount of 1 is this many places after the point of a whole token.
    pub decimals: u8,
}

/// Where the money of an act comes from, and where it goes. A payee is the party in that column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    /// From the actor into the escrow.
    Deposit,
    /// From the actor.
    Direct { payee: usize },
    /// From the escrow.
    Release { payee: usize },
}

impl Route {
    pub fn payee(self) -> Option<usize> {
        match self {
            Self::Deposit => None,
            Self::Direct { payee } | Self::Release { payee } => Some(payee),
        }
    }

    pub fn is_from_actor(self) -> bool {
        !matches!(self, Self::Release { .. })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Payment {
    /// Its position among the tokens.
    pub token: usize,
    /// The column that has the amount.
    pub amount: usize,
    pub route: Route,
}

#[derive(Clone, Debug, Default)]
pub struct Money {
    pub tokens: Vec<Token>,
    pub payments: BTreeMap<TypeId, Payment>,
}

/// One line under `[payments]`.
struct Line<'a> {
    spec: &'a Spec,
    manifest: &'a Manifest,
    act: TypeId,
    keys: &'a PaymentKeys,
}

impl Line<'_> {
    /// The column of a field that has one value.
    fn column(&self, field: &Key) -> Result<usize, Diagnostic> {
        let ty = &self.spec[self.act];
        let Some(found) = ty.fields().iter().find(|known| *known.name == **field.get_ref()) else {
            let error = self.manifest.refuse(field, &format!("is not a field of `{}`", ty.name));
            return Err(error.suggesting(field.get_ref(), ty.fields().iter().map(|known| &*known.name)));
        };
        (found.columns.len() == 1)
            .then_some(found.columns.start)
            .ok_or_else(|| self.manifest.refuse(field, "is not one value"))
    }

    fn route(&self) -> Result<Route, Diagnostic> {
        let (ty, PaymentKeys { from, to, .. }) = (&self.spec[self.act], self.keys);
        let is_actor = ty.kind.is_act() && ty.fields().first().is_some_and(|actor| *actor.name == **from.get_ref());
        match (from.get_ref() == ESCROW, to.get_ref() == ESCROW) {
            (true, true) => Err(self.manifest.refuse(to, "is where it comes from")),
            (true, false) => Ok(Route::Release { payee: self.column(to)? }),
            (false, _) if !is_actor => {
                let error = self.manifest.refuse(from, &format!("is not the actor of `{}`", ty.name));
                Err(error.with_help("a party can pay only its own money, so `from` is the actor or \"escrow\""))
            }
            (false, true) => Ok(Route::Deposit),
            (false, false) => Ok(Route::Direct { payee: self.column(to)? }),
        }
    }

    fn payment(&self) -> Result<Payment, Diagnostic> {
        let (PaymentKeys { token, amount, .. }, names) =
            (self.keys, || self.manifest.tokens.keys().map(|name| name.get_ref().as_str()));
        let unknown = || self.manifest.refuse(token, "is not under `[tokens]`").suggesting(token.get_ref(), names());
        let position = names().position(|name| name == token.get_ref()).ok_or_else(unknown)?;
        let column = self.column(amount)?;
        if self.spec[self.act].leaves[column].primitive != Primitive::Int {
            return Err(self.manifest.refuse(amount, "is not an integer"));
        }
        Ok(Payment { token: position, amount: column, route: self.route()? })
    }
}

impl Money {
    pub(crate) fn resolve(spec: &Spec, manifest: &Manifest, errors: &mut Vec<Diagnostic>) -> Self {
        let mut money = Self::default();
        for (name, keys) in &manifest.tokens {
            let token = Token { name: name.get_ref().clone(), decimals: *keys.decimals.get_ref() };
            let is_word = token.name.starts_with(char::is_alphabetic)
                && token.name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
            errors.extend(
                (!is_word).then(|| manifest.refuse(name, "cannot name a token: use letters, digits, `-` and `_`")),
            );
            errors.extend(
                (token.decimals > MOST_DECIMALS)
                    .then(|| manifest.refuse(name, &format!("can have {MOST_DECIMALS} decimals"))),
            );
            errors.extend((money.tokens.len() == MOST_TOKENS).then(|| {
                manifest.refuse(name, &format!("is one more than the {MOST_TOKENS} tokens that there can be"))
            }));
            money.tokens.push(token);
        }
        for (name, keys) in &manifest.payments {
            let is_transition = |act: TypeId| {
                if spec[act].kind.is_transition() {
                    Ok(act)
                } else {
                    Err(manifest.refuse(name, "is not an act or event"))
                }
            };
            let act = manifest.resolve(spec, name).and_then(is_transition);
            match act.and_then(|act| Ok((act, Line { spec, manifest, act, keys }.payment()?))) {
                Ok((act, payment)) => _ = money.payments.insert(act, payment),
                Err(error) => errors.push(error),
            }
        }
        money
    }

    /// The types of those who can be paid.
    pub(crate) fn payees<'a>(&'a self, spec: &'a Spec) -> impl Iterator<Item = TypeId> + 'a {
        self.payments.iter().filter_map(|(&act, payment)| Some(spec[act].leaves[payment.route.payee()?].ty))
    }

    /// Where money could be stuck, or be taken from someone who has not sent or signed just that.
    pub(crate) fn refusals(&self, spec: &Spec, access: &Access) -> Vec<Diagnostic> {
        let callable = spec.types().filter(|(id, ty)| ty.kind.is_transition() && !access.internal.contains(id));
        let reachable: Vec<TypeId> = callable.flat_map(|(id, _)| spec.logic.reached_from([id])).collect();
        let pays_out = |token: usize| {
            self.payments
                .iter()
                .any(|(act, other)| other.token == token && !other.route.is_from_actor() && reachable.contains(act))
        };
        let mut errors = Vec::new();
        for (&act, payment) in self.payments.iter().filter(|(_, payment)| payment.route.is_from_actor()) {
            let (name, token) = (&spec[act].name, &self.tokens[payment.token].name);
            if payment.route == Route::Deposit && !pays_out(payment.token) {
                let error = Diagnostic::error(
                    spec[act].span,
                    format!("`{name}` puts {token} into the escrow, and no act pays it out"),
                );
                errors.push(error.with_help("add one with `from = \"escrow\"` under `[payments]` in eflint.toml"));
            }
            let syncs = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).syncs).filter(|sync| sync.ty == act);
            errors.extend(syncs.map(|sync| {
                let error = Diagnostic::error(
                    sync.rule.span,
                    format!("`{name}` pays its actor's money, so another act cannot perform it"),
                );
                error.with_help(format!("let `{name}` synchronise with that act instead"))
            }));
        }
        errors
    }
}
