//! What a program's own statements do, from which the defaults for bounds and access come.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_interp::{Interpreter, Outcome};
use eflintc_model::expr::{Expr, ExprKind};
use eflintc_model::logic::{Aspect, Recursion};
use eflintc_model::{Change, Instance, Operand, Phrase, Primitive, Spec, StatementKind, TypeId};

/// What a program's own statements do, from which the defaults for bounds and access come.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The types that statements state with `+`, `-` or `~`.
    pub stated: BTreeSet<TypeId>,
    /// What the contract must be able to keep, to hold the state that it starts from.
    pub initial: BTreeSet<(TypeId, Change)>,
    /// Each string that is given for an atomic type.
    pub strings: BTreeSet<(TypeId, i64)>,
    /// The most instances of each type that are stated or derived at once.
    pub peaks: BTreeMap<TypeId, usize>,
    pub most_performed: usize,
}

impl Usage {
    pub(crate) fn note_state(&mut self, interpreter: &Interpreter, stated: &[(Change, Instance)]) {
        for (change, instance) in stated {
            self.initial.insert((instance.ty, *change));
            self.note_strings(interpreter.spec(), instance);
        }
        interpreter.spec().types().for_each(|(id, _)| self.note_size(interpreter, id));
    }

    /// Lets the opening state have any plain fact or duty. A type that others have as a field only
    /// stands for values, and keeping which of those are stated would cost every step.
    pub(crate) fn allow_any_opening(&mut self, spec: &Spec, clock: Option<TypeId>) {
        let fields: BTreeSet<TypeId> = spec.types().flat_map(|(_, ty)| ty.fields()).map(|field| field.ty).collect();
        let plain = spec.types().filter(|(_, ty)| ty.span.is_some() && !ty.has_rules() && !ty.kind.is_transition());
        let plain = plain
            .map(|(id, _)| id)
            .filter(|&id| Some(id) != clock && (!fields.contains(&id) || spec[id].primitive().is_none()));
        let types: Vec<TypeId> = plain.chain(self.initial.iter().map(|&(ty, _)| ty)).collect();
        self.initial.extend(types.into_iter().flat_map(|ty| [(ty, Change::Create), (ty, Change::Terminate)]));
    }

    /// The strings that a phrase writes out as instances.
    pub(crate) fn note_literals(&mut self, spec: &Spec, phrase: &Phrase) {
        for statement in &phrase.statements {
            match &statement.operand {
                Operand::Clause(clause) => clause.body.walk(&mut |expr| {
                    if let (ExprKind::Build(operands), Some(ty)) = (&expr.kind, expr.ty.instance())
                        && let [Expr { kind: ExprKind::Literal(value), .. }] = operands[..]
                    {
                        self.note_strings(spec, &Instance::new(ty, &[value]));
                    }
                }),
                Operand::Ground(_) | Operand::Pattern(..) => {}
            }
        }
    }

    pub(crate) fn note_step(&mut self, interpreter: &Interpreter, phrase: &Phrase, outcome: &Outcome) {
        let spec = interpreter.spec();
        for statement in &phrase.statements {
            if let (StatementKind::State(change), Some(ty)) = (statement.kind, statement.target()) {
                self.stated.insert(ty);
                self.initial.insert((ty, change));
            }
        }
        outcome.requests.iter().for_each(|request| self.note_strings(spec, request.instance()));
        let synchronised = outcome.performed.iter().filter(|performed| performed.parent.is_some()).count();
        self.most_performed = self.most_performed.max(synchronised + 1);
        let recursive = spec.logic.strata.iter().filter(|stratum| stratum.recursion != Recursion::None);
        let derived = recursive.flat_map(|stratum| &stratum.predicates).map(|predicate| predicate.ty);
        let changed = outcome.changes.iter().map(|change| change.instance.ty);
        changed.chain(derived).for_each(|ty| self.note_size(interpreter, ty));
    }

    fn note_strings(&mut self, spec: &Spec, instance: &Instance) {
        let values = spec[instance.ty].leaves.iter().zip(&instance.row);
        let strings = values.filter(|(leaf, _)| leaf.primitive == Primitive::Text);
        self.strings.extend(strings.map(|(leaf, &symbol)| (leaf.ty, symbol)));
    }

    fn note_size(&mut self, interpreter: &Interpreter, ty: TypeId) {
        let sizes = [Aspect::StatedTrue, Aspect::StatedFalse, Aspect::Holds, Aspect::Violated]
            .map(|aspect| interpreter.count(aspect.of(ty)).unwrap_or(0));
        let peak = self.peaks.entry(ty).or_default();
        *peak = sizes.into_iter().fold(*peak, usize::max);
    }
}
