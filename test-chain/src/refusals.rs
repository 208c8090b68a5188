//! The calls that a contract must refuse.

use alloy::primitives::{Bytes, I256, U256};
use alloy::sol_types::{SolCall as _, SolValue as _};
use eflintc_driver::LONGEST_NAME;
use eflintc_interp::Request;
use eflintc_ledger::abi::IAgreement::{self, IAgreementErrors as Errors};
use eflintc_ledger::{Call, Revert};
use eflintc_model::{Change, Instance, TypeId};
use eflintc_solidity::{Passed, RECORDER, TypeAbi};
use rand::Rng as _;

use crate::Chain;
use crate::parties::OUTSIDER;
use crate::session::{Move, Session, Stop, disagree};

impl Session<'_> {
    /// For each type: a step by an outsider, one by another party, and one with a stray value.
    /// Where nobody may take such a step, the step itself.
    pub fn forbidden_moves(&mut self) -> Vec<Move> {
        let mut moves = Vec::new();
        for ty in self.codec.types().map(|(id, _)| id).collect::<Vec<TypeId>>() {
            let Some(instance) = self.rather_valid(ty) else { continue };
            let last_column = instance.row.len().checked_sub(1);
            let trigger = self.codec.spec[ty].kind.is_transition().then(|| Request::Trigger(instance.clone()));
            for request in trigger.into_iter().chain([Request::State(Change::Create, instance)]) {
                if self.codec.call(std::slice::from_ref(&request)).is_err() {
                    moves.push(Move::Step(vec![request]));
                    continue;
                }
                let entitled = self.requester(&request);
                let other = self.setting.parties.iter().copied().chain([RECORDER]).find(|&party| party != entitled);
                moves.extend(
                    other.into_iter().chain([OUTSIDER]).map(|party| Move::Impostor(vec![request.clone()], party)),
                );
                moves.extend(last_column.map(|column| Move::Stray(request, column)));
            }
        }
        moves
    }

    fn rather_valid(&mut self, ty: TypeId) -> Option<Instance> {
        const ATTEMPTS: usize = 16;
        let drawn: Vec<Instance> =
            (0..ATTEMPTS).filter_map(|_| self.sampler.draw(&self.codec, ty, &mut self.random)).collect();
        let valid = drawn.iter().find(|instance| self.interpreter.is_valid(instance, self.context()).unwrap_or(false));
        valid.or(drawn.first()).cloned()
    }

    pub fn attempt(&mut self, chain: &mut dyn Chain, call: &Call, parties: &[u128]) -> Result<Option<Revert>, Stop> {
        self.refusals += 1;
        Ok(self.deployment.send(chain, call, parties)?.0.reverted.map(|data| Revert::decode(&data)))
    }

    pub fn refuses_impostor(
        &mut self,
        chain: &mut dyn Chain,
        requests: &[Request],
        impostor: u128,
    ) -> Result<(), Stop> {
        let (Ok(call), mut parties) = (self.codec.call(requests), self.entitled(requests, [])) else { return Ok(()) };
        let Some(absent) = parties.pop().filter(|&absent| absent != impostor && !parties.contains(&impostor)) else {
            return Ok(());
        };
        parties.insert(0, impostor);
        match self.attempt(chain, &call, &parties)? {
            Some(Revert::Agreement(Errors::Unauthorized(_))) => Ok(()),
            Some(Revert::Agreement(Errors::NotValid(_)))
                if !self.interpreter.is_valid(requests[0].instance(), self.context())? =>
            {
                Ok(())
            }
            // In a batch, an earlier phrase can fail first.
            Some(_) if requests.len() > 1 => Ok(()),
            other => disagree(format!(
                "the contract does not refuse this as unauthorised when {:?} has not consented{}",
                self.codec.map.party_name(absent),
                other.map_or_else(String::new, |revert| format!(
                    " ({})",
                    revert.describe(&self.codec, self.context().symbols)
                ))
            )),
        }
    }

    /// `parties` lacks one whose act the step performs.
    pub fn refuses_unconsented(&mut self, chain: &mut dyn Chain, call: &Call, parties: &[u128]) -> Result<(), Stop> {
        match self.attempt(chain, call, parties)? {
            Some(_) => Ok(()),
            None => disagree("the contract performs an act of a party that has not consented".into()),
        }
    }

    pub fn refuses_stray(&mut self, chain: &mut dyn Chain, request: &Request, column: usize) -> Result<(), Stop> {
        let ty = request.instance().ty;
        let (Ok(mut call), Some(abi)) = (self.codec.call(std::slice::from_ref(request)), self.codec.abi_of(ty)) else {
            return Ok(());
        };
        let (stray, domain) =
            (abi.columns[column].clone(), self.terms.bounds.domain(self.codec.spec[ty].leaves[column].ty));
        let beyond = match stray.passed {
            Passed::Omitted => return Ok(()),
            Passed::Text => return self.refuses_stray_name(chain, request, call, column),
            Passed::Position => I256::unchecked_from(domain.len()),
            Passed::Number => I256::unchecked_from(domain.hull().map_or(0, |(_, greatest)| greatest)) + I256::ONE,
        };
        let (start, mut data) = (argument_start(abi, request, column), call.data.to_vec());
        data[start..start + 32].copy_from_slice(&beyond.to_be_bytes::<32>());
        call.data = data.into();
        match self.attempt(chain, &call, &[self.requester(request)])? {
            Some(Revert::Agreement(Errors::OutOfDomain(_))) => Ok(()),
            // Solidity checks an enum itself, and gives no reason.
            Some(Revert::Empty) if stray.abi == "uint8" => Ok(()),
            _ => disagree(format!(
                "the contract does not refuse this as out of its domain when `{}` is {beyond}",
                stray.name
            )),
        }
    }

    /// Points one argument at a name that is too long, or that is no UTF-8.
    fn refuses_stray_name(
        &mut self,
        chain: &mut dyn Chain,
        request: &Request,
        mut call: Call,
        column: usize,
    ) -> Result<(), Stop> {
        const NOT_TEXT: [&[u8]; 5] = [b"a\xff", b"\xc0\x80", b"\xed\xa0\x80", b"\xf4\x90\x80\x80", b"ab\xe2\x82"];
        let Some(start) = self.codec.abi_of(request.instance().ty).map(|abi| argument_start(abi, request, column))
        else {
            return Ok(());
        };
        let name =
            NOT_TEXT.get(self.random.random_range(0..8)).map_or(vec![b'a'; LONGEST_NAME + 1], |bytes| bytes.to_vec());
        let mut data = call.data.to_vec();
        data[start..start + 32].copy_from_slice(&U256::from(call.data.len() - 4).to_be_bytes::<32>());
        data.extend(&Bytes::from(name.clone()).abi_encode()[32..]);
        call.data = data.into();
        match self.attempt(chain, &call, &[self.requester(request)])? {
            Some(Revert::Agreement(Errors::InvalidName(_))) => Ok(()),
            _ => disagree(format!("the contract does not refuse the name \"{}\"", name.escape_ascii())),
        }
    }

    /// A step that the manifest leaves out has no function, so it is tried as phrases.
    pub fn refuses_forbidden(&mut self, chain: &mut dyn Chain, requests: &[Request]) -> Result<(), Stop> {
        let Ok(phrases) = requests.iter().map(|request| self.codec.phrase(request)).collect::<Result<Vec<_>, _>>()
        else {
            return Ok(());
        };
        let data: Bytes = IAgreement::performCall { phrases: phrases.clone() }.abi_encode().into();
        let parties = self.entitled(requests, []);
        let call = Call {
            data,
            phrases,
            parties: parties.clone(),
            function: "perform".into(),
            gas_bound: 0,
            batch_gas_bound: 0,
        };
        match self.attempt(chain, &call, &parties)? {
            Some(_) => Ok(()),
            None => disagree("the contract takes a step that the manifest does not offer".into()),
        }
    }
}

/// Where the argument for a column is in the call of a request.
fn argument_start(abi: &TypeAbi, request: &Request, column: usize) -> usize {
    let before = abi.columns[..column].iter().filter(|column| column.passed != Passed::Omitted).count();
    4 + 32 * (before + usize::from(matches!(request, Request::State(..))))
}
