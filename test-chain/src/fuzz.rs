//! Random moves that are likely to matter in the current state.

use eflintc_interp::{Choice, Powers, Request};
use eflintc_model::{Change, Instance, Test, TypeId};
use rand::Rng as _;
use rand::seq::IndexedRandom as _;

use crate::parties::OUTSIDER;
use crate::session::{Move, Session};

/// Draws before giving up on finding an instance that is valid, or enabled.
const ATTEMPTS: usize = 48;

impl Session<'_> {
    /// A valid request for one of `types`, enabled if `enabled` and one can be found.
    fn request(&mut self, types: &[TypeId], change: Option<Change>, enabled: bool) -> Option<Request> {
        let (context, mut fallback) = (self.context(), None);
        let mut ty = *types.choose(&mut self.random)?;
        for attempt in 1..=ATTEMPTS {
            if attempt % (ATTEMPTS / 3) == 0 {
                ty = *types.choose(&mut self.random)?;
            }
            let Some(mut instance) = self.sampler.draw(&self.codec, ty, &mut self.random) else { continue };
            if enabled
                && change.is_none()
                && attempt % (ATTEMPTS / 3) == 1
                && (self.codec.map.has_open_names() || !self.codec.map.tokens.is_empty())
            {
                instance = self.among_powers(instance);
            }
            let request = change
                .map_or_else(|| Request::Trigger(instance.clone()), |change| Request::State(change, instance.clone()));
            let is_tried = self.deployment.has_account(self.requester(&request))
                || self.codec.map.has_open_actors() && self.random.random_bool(0.1);
            if is_tried && self.interpreter.is_valid(&instance, context).unwrap_or(false) {
                if !enabled || self.interpreter.test(Test::Enabled, &instance, context).unwrap_or(false) {
                    return Some(request);
                }
                fallback = Some(request);
            }
        }
        fallback
    }

    /// An enabled instance that is like `drawn` where there is a choice. Among open names, draws seldom find one.
    fn among_powers(&mut self, mut drawn: Instance) -> Instance {
        let Powers { listed, open } = self.interpreter.enabled(drawn.ty, &[], self.context()).unwrap_or_default();
        let position = self.random.random_range(0..(listed.len() + open.len()).max(1));
        let Some(power) = open.get(position) else {
            return listed.into_iter().nth(position - open.len()).unwrap_or(drawn);
        };
        for (value, choice) in drawn.row.iter_mut().zip(&power.choices) {
            *value = match *choice {
                Choice::Only(only) => only,
                Choice::Any { from, to } => (*value).max(from.unwrap_or(i64::MIN)).min(to.unwrap_or(i64::MAX)),
            };
        }
        drawn
    }

    fn any_request(&mut self) -> Option<Request> {
        let transitions: Vec<TypeId> =
            self.codec.types().filter(|(_, abi)| abi.perform.is_some()).map(|(id, _)| id).collect();
        let statable: Vec<TypeId> =
            self.codec.types().filter(|(_, abi)| abi.state.is_some()).map(|(id, _)| id).collect();
        let trigger = match self.random.random_range(0..10) {
            0..4 => self.request(&transitions, None, true),
            4..6 => self.request(&transitions, None, false),
            _ => None,
        };
        // Ending a fact is most telling when it holds.
        let change = [Change::Create, Change::Create, Change::Create, Change::Terminate, Change::Obfuscate]
            [self.random.random_range(0..5)];
        let holding = change != Change::Create && self.random.random_bool(0.7);
        trigger
            .or_else(|| self.request(&statable, Some(change), holding))
            .or_else(|| self.request(&transitions, None, false))
    }

    /// `None` if the contract takes no requests at all.
    pub fn random_move(&mut self) -> Option<Move> {
        if self.bank.books.credits.values().any(|units| !units.is_zero()) && self.random.random_bool(0.1) {
            return Some(Move::Withdraw);
        }
        let timely = match self.now.map(|_| self.random.random_range(0..100)) {
            Some(0..12) => self.random_tick(),
            Some(12..18) => self.random_report(),
            _ => None,
        };
        timely.or_else(|| self.random_call()).or_else(|| self.random_tick())
    }

    fn random_call(&mut self) -> Option<Move> {
        let first = (0..ATTEMPTS).find_map(|_| self.any_request())?;
        let width = first.instance().row.len();
        let mut requests = vec![first];
        if self.random.random_bool(if self.terms.offers.batches { 0.15 } else { 0.02 }) {
            requests
                .extend((0..self.random.random_range(1..=4)).filter_map(|_| self.any_request()).collect::<Vec<_>>());
        }
        Some(match self.random.random_range(0..100) {
            0..10 => {
                let entitled: Vec<u128> = requests.iter().map(|request| self.requester(request)).collect();
                let others: Vec<u128> = self
                    .deployment
                    .keys
                    .keys()
                    .copied()
                    .chain([OUTSIDER])
                    .filter(|party| !entitled.contains(party))
                    .collect();
                Move::Impostor(requests, *others.choose(&mut self.random)?)
            }
            10..13 if width > 0 => Move::Stray(requests.swap_remove(0), self.random.random_range(0..width)),
            _ => Move::Step(requests),
        })
    }
}
