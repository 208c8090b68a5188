//! The money that an act moves.

use eflintc_driver::{Party, Payment, Route};
use eflintc_model::TypeId;

use super::transition::serial;
use super::value::Value;
use super::{Lowering, Named};
use crate::naming::comment;
use crate::tree::{Stmt, Support, Type, run};

impl Lowering<'_> {
    pub(super) fn payment(&mut self, ty: TypeId, row: &[Value]) -> Option<Stmt> {
        let Payment { token, amount, route } = *self.plan.terms.money.payments.get(&ty)?;
        let token = self.named_constant(Named::Token(token), Party::token(token).0);
        let payer = route.is_from_actor().then(|| self.party(ty, row));
        let payee = route.payee().map(|column| row[column].as_party());
        let support = match route {
            Route::Deposit => Support::Deposit,
            Route::Direct { .. } => Support::Pay,
            Route::Release { .. } => Support::Release,
        };
        Some(run(support, [serial(), token].into_iter().chain(payer).chain(payee).chain([row[amount].expr.clone()])))
    }

    /// An instance is performed once in a step. So if it pays, only one act of the step may lead to it.
    pub(super) fn claim_payment(
        &mut self,
        (source, cause): (TypeId, &[Value]),
        ty: TypeId,
        row: &[Value],
    ) -> Option<Stmt> {
        self.plan.terms.money.payments.get(&ty)?;
        let both = [self.kind(source).cast(Type::Int)].into_iter().chain(cause.iter().chain(row).map(Value::word));
        let both = self.list_of(both.collect());
        Some(run(Support::Claim, [self.kind(ty), self.label(ty), self.value_list(row), both]))
    }

    pub(super) fn payment_summary(&self, ty: TypeId, payment: &Payment) -> String {
        let field = |column: usize| format!("`{}`", comment(&self.spec[ty].leaves[column].name));
        let from = if payment.route.is_from_actor() { "its actor" } else { "the escrow" };
        let to = payment.route.payee().map_or("the escrow".into(), field);
        format!(
            " It moves {} in {} from {from} to {to}.",
            field(payment.amount),
            self.plan.terms.money.tokens[payment.token].name
        )
    }
}
