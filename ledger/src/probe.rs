//! Asking a contract's views in bulk, without deploying anything.

use alloy::primitives::{Address, Bytes};
use alloy::sol_types::SolValue;

use crate::{Compiler, Error, Result};

/// Under the limit on creation code (EIP-3860), with room for the probe itself.
const BYTES_PER_REQUEST: usize = 46_000;
const OUT_OF_GAS: u8 = 3;

pub(crate) enum Answer {
    Truth(bool),
    Reverts,
    TooCostly,
}

#[derive(Clone, Debug)]
pub struct Probe {
    creation: Bytes,
}

impl Probe {
    pub fn new(compiler: &Compiler) -> Result<Self> {
        Ok(Self { creation: compiler.fixed("Probe")?.creation })
    }

    /// The answer to each call, or `None` where it fails. `create` runs creation code without
    /// keeping the result, and returns the code that it would deploy.
    pub fn ask(
        &self,
        target: Address,
        calls: &[Bytes],
        create: impl FnMut(Bytes) -> Result<Bytes>,
    ) -> Result<Vec<Option<bool>>> {
        let each = self.ask_within_gas(target, calls, create)?.into_iter().map(|answer| match answer {
            Answer::Truth(truth) => Ok(Some(truth)),
            Answer::Reverts => Ok(None),
            Answer::TooCostly => {
                Err(Error::refused("in this state a view does not fit on a chain: it runs out of gas"))
            }
        });
        each.collect()
    }

    /// Once a view has run out of gas, it is not called again.
    pub(crate) fn ask_within_gas(
        &self,
        target: Address,
        calls: &[Bytes],
        mut create: impl FnMut(Bytes) -> Result<Bytes>,
    ) -> Result<Vec<Answer>> {
        let mut too_costly: Vec<Option<&[u8]>> = Vec::new();
        let mut answers = Vec::with_capacity(calls.len());
        while answers.len() < calls.len() {
            let is_hopeless = |call: &Bytes| too_costly.contains(&call.get(..4));
            if is_hopeless(&calls[answers.len()]) {
                answers.push(Answer::TooCostly);
                continue;
            }
            let mut packed = Vec::new();
            for call in calls[answers.len()..].iter().take_while(|call| !is_hopeless(call)) {
                if packed.len() + call.len() > BYTES_PER_REQUEST {
                    break;
                }
                packed.extend((call.len() as u16).to_be_bytes());
                packed.extend_from_slice(call);
            }
            let returned =
                create([&self.creation[..], &(target, Bytes::from(packed)).abi_encode_params()].concat().into())?;
            if returned.is_empty() || answers.len() + returned.len() > calls.len() {
                return Err(Error::Environment("the node does not run creation code in `eth_call`".into()));
            }
            too_costly.extend((returned[0] == OUT_OF_GAS).then(|| calls[answers.len()].get(..4)));
            answers.extend(returned.iter().map(|&answer| match answer {
                0 | 1 => Answer::Truth(answer == 1),
                OUT_OF_GAS => Answer::TooCostly,
                _ => Answer::Reverts,
            }));
        }
        Ok(answers)
    }
}
