//! Lets a short step read each word that it changes once, work on it in a local, and write it once.

use eflintc_model::TypeId;
use eflintc_model::logic::{Aspect, Formula, Predicate, Term};

use super::Emitter;
use super::value::{Env, Value, exprs};
use crate::layout::{Place, Store};
use crate::naming::camel;
use crate::tree::{Expr, Function, Op, Stmt, Type, call, number, variable, when};

/// Rules deeper than this stay calls, which read storage.
const DEEPEST_INLINING: usize = 3;

impl Emitter<'_> {
    /// The state variable and key of the word with a row's bit.
    fn key_of(&mut self, store: Store, row: &[Value]) -> Option<(usize, Expr)> {
        let Place::Bits { variable, first, per, size, .. } = self.layout.place(store)? else { return None };
        let index = self.pack(row, &self.spec[store.predicate.ty].leaves);
        Some((variable, if size <= per { number(first) } else { index.op(Op::Divide, number(per)) }))
    }

    fn holder(&mut self, store: Store, row: &[Value]) -> Option<Expr> {
        let (words, key) = (!self.frame.words.is_empty()).then(|| self.key_of(store, row)).flatten()?;
        let word = self.word(words, key);
        self.frame.words.iter().find(|(held, _)| *held == word).map(|(_, local)| variable(local))
    }

    /// Loads the words that the effects of `ty` write, and returns the code that stores them again.
    pub(super) fn hold_words(&mut self, ty: TypeId, row: &[Value], body: &mut Vec<Stmt>) -> Vec<Stmt> {
        let (mut written, mut computed) = (Vec::new(), Vec::new());
        for (_, effect) in &self.spec.logic.transition(ty).effects {
            let target = self.terms(&effect.rule.head, &Env::new(&effect.rule, row));
            let is_plain =
                target.iter().zip(&effect.rule.head).zip(&self.spec[effect.ty].leaves).all(|((value, term), leaf)| {
                    !matches!(term, Term::Arithmetic(..)) && value.among.is_subset(self.bounds.domain(leaf.ty))
                });
            for store in [Aspect::StatedTrue, Aspect::StatedFalse].map(|aspect| Store::from(aspect.of(effect.ty))) {
                match self.layout.place(store) {
                    Some(Place::Bits { variable, .. }) if variable != 0 && !is_plain => computed.push(variable),
                    _ => written.extend(self.key_of(store, &target).filter(|word| !written.contains(word))),
                }
            }
        }
        let header = self.word(0, number(0));
        let mut write_back = vec![Stmt::Assign(header.clone(), None, variable("header").op(Op::Add, number(1)))];
        self.frame.words.push((header, "header".into()));
        for (words, key) in written.iter().filter(|(words, key)| (*words, key) != (0, &number(0))) {
            // Two keys that are not both constants could be one word, and one copy would undo the other.
            let may_alias = |(other_words, other): &(usize, Expr)| {
                other_words == words && other != key && other.constant().and(key.constant()).is_none()
            };
            if computed.contains(words) || written.iter().any(may_alias) {
                continue;
            }
            let (mut place, local) = (key.clone(), self.local("facts"));
            if key.constant().is_none() {
                let name = self.local("word");
                body.push(Stmt::Let(Type::Uint, name.clone(), std::mem::replace(&mut place, variable(name))));
            }
            body.push(Stmt::Let(Type::Uint, local.clone(), self.word(*words, place.clone())));
            write_back.push(Stmt::Assign(self.word(*words, place), None, variable(&local)));
            self.frame.words.push((self.word(*words, key.clone()), local));
        }
        write_back
    }

    /// A function of a word and a row, whose body `build` makes from the word and the row's bit.
    fn on_word(
        &mut self,
        store: Store,
        wanted: &str,
        returns: Type,
        build: impl FnOnce(Expr, Expr) -> Vec<Stmt>,
    ) -> String {
        self.define(format!("{returns} {store:?}"), wanted, |this| {
            let (word, leaves) = (this.local("word"), &this.spec[store.predicate.ty].leaves);
            let (mut parameters, row) = this.parameters(leaves);
            let Some(Place::Bits { per, offset, size, .. }) = this.layout.place(store) else {
                return Function::default();
            };
            let index = this.pack(&row, leaves);
            let position =
                number(offset).op(Op::Add, if size <= per { index } else { index.op(Op::Remainder, number(per)) });
            parameters.insert(0, (Type::Uint, word.clone()));
            parameters.extend((returns == Type::Uint).then(|| (Type::Bool, "held".into())));
            Function {
                parameters,
                returns: Some(returns),
                body: build(variable(word), position),
                ..Function::default()
            }
        })
    }

    pub(super) fn read_held(&mut self, store: Store, row: &[Value]) -> Option<Expr> {
        let holder = self.holder(store, row)?;
        let name = self.on_word(
            store,
            &format!("_{}In", camel(&self.identifiers.store(store))),
            Type::Bool,
            |word, position| {
                vec![Stmt::Return(Some(
                    word.op(Op::ShiftRight, position).op(Op::BitAnd, number(1)).op(Op::NotEqual, number(0)),
                ))]
            },
        );
        Some(call(name, [holder].into_iter().chain(exprs(row))))
    }

    pub(super) fn write_held(&mut self, store: Store, row: &[Value], held: &Expr) -> Option<Stmt> {
        let holder = self.holder(store, row)?;
        let name =
            self.on_word(store, &format!("_with{}", self.identifiers.store(store)), Type::Uint, |word, position| {
                let bit = number(1).op(Op::ShiftLeft, position);
                let set = word.clone().op(Op::BitOr, bit.clone()).op(Op::BitOr, Expr::Global("IN_USE".into()));
                let cleared = word.op(Op::BitAnd, Expr::Complement(Box::new(Expr::Cast(Type::Uint, Box::new(bit)))));
                [when(variable("held"), vec![Stmt::Return(Some(set))]), vec![Stmt::Return(Some(cleared))]].concat()
            });
        Some(Stmt::Assign(
            holder.clone(),
            None,
            call(name, [holder].into_iter().chain(exprs(row)).chain([held.clone()])),
        ))
    }

    /// The rules of `predicate` written out, if they have no loops and read a word that is held.
    pub(super) fn inlined(&mut self, predicate: Predicate, row: &[Value]) -> Option<Expr> {
        let rules = &self.spec.logic[predicate].rules;
        let is_flat = |rule: &eflintc_model::logic::Rule| {
            rule.head.iter().map(Term::slot).eq((0..row.len()).map(Some))
                && rule.body.free_slots().iter().all(|&slot| slot < row.len())
                && !rule.body.conjuncts().iter().any(|part| matches!(part, Formula::Aggregate(_)))
        };
        if self.frame.words.is_empty() || self.frame.inlining == DEEPEST_INLINING || !rules.iter().all(is_flat) {
            return None;
        }
        self.frame.inlining += 1;
        let inlined =
            Expr::any(rules.iter().map(|rule| self.test(&rule.body, &Env::new(rule, row))).collect::<Vec<_>>());
        self.frame.inlining -= 1;
        let mut gains = false;
        inlined.walk(&mut |part| {
            gains |= matches!(part, Expr::Variable(name) if self.frame.words.iter().any(|(_, local)| local == name))
        });
        gains.then_some(inlined)
    }
}
