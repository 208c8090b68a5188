//! Answers as a node does that has only some of the chain.

use eflintc_ledger::{Failure, Node};
use serde_json::{Value, json};

use crate::net::{Answer, number};

const WITH_STATE: [&str; 5] =
    ["eth_call", "eth_estimateGas", "eth_getCode", "eth_getBalance", "eth_getTransactionCount"];
const OTHERS: [&str; 9] = [
    "eth_getLogs",
    "eth_getBlockByNumber",
    "eth_getBlockReceipts",
    "eth_getTransactionReceipt",
    "eth_getTransactionByHash",
    "eth_sendRawTransaction",
    "eth_maxPriorityFeePerGas",
    "eth_gasPrice",
    "eth_chainId",
];

#[derive(Clone, Copy, Default)]
pub struct Replica {
    pub behind: u64,
    /// It has the state of so many blocks.
    pub states: Option<u64>,
    /// It has no logs, receipts or transactions before this block.
    pub history_from: u64,
}

pub fn result(request: &Value, result: Value) -> Answer {
    Answer::Body(json!({ "jsonrpc": "2.0", "id": request["id"], "result": result }))
}

fn quantity(number: u64) -> Value {
    format!("{number:#x}").into()
}

fn numbered(block: &Value) -> Option<u64> {
    block.as_str().filter(|block| block.starts_with("0x")).map(|_| number(block))
}

impl Replica {
    pub fn answer(self, node: &Node, request: &Value) -> Answer {
        let Some(method) = WITH_STATE.into_iter().chain(OTHERS).find(|method| request["method"] == *method) else {
            return Answer::error(request, "there is no such method");
        };
        let head = node.latest().expect("a block").number.to::<u64>().saturating_sub(self.behind);
        let mut given = request["params"].as_array().cloned().unwrap_or_default();
        let position = usize::from(WITH_STATE.contains(&method));
        if WITH_STATE.contains(&method) || method.starts_with("eth_getBlock") {
            given.resize(given.len().max(position + 1), json!("latest"));
            match numbered(&given[position]) {
                None if self.behind > 0 => given[position] = quantity(head),
                Some(block) if block > head && position == 0 => return result(request, Value::Null),
                Some(block) if block > head => return Answer::error(request, "header not found"),
                Some(block) if position == 1 && self.states.is_some_and(|states| block + states < head) => {
                    return Answer::error(request, "missing trie node 5c1e (path )");
                }
                _ => {}
            }
        }
        match node.attempt::<Value>(method, given.into(), 0) {
            Ok(answer) => result(request, self.as_far_as_it_has(method, answer, head)),
            Err(Failure::Answered { message, data }) => {
                let error = json!({ "code": -32000, "message": message, "data": data });
                Answer::Body(json!({ "jsonrpc": "2.0", "id": request["id"], "error": error }))
            }
            Err(Failure::Silent(_)) => Answer::Drop,
        }
    }

    fn as_far_as_it_has(self, method: &str, mut answer: Value, head: u64) -> Value {
        let has = |item: &Value| {
            numbered(&item["blockNumber"]).is_none_or(|block| (self.history_from..=head).contains(&block))
        };
        match &mut answer {
            Value::Array(logs) if method == "eth_getLogs" => logs.retain(has),
            Value::Array(receipts) if !receipts.iter().all(has) => return Value::Null,
            single if !has(single) => return Value::Null,
            _ => {}
        }
        answer
    }
}
