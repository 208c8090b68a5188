// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title Asks many boolean views in one request
/// @notice Never deployed: `eth_call` runs the constructor, and what it returns is the answers.
contract Probe {
    /// @param calls Each call's data, after its length in two bytes.
    /// @dev Returns a byte for each call: 0 for false, 1 for true, 2 if it reverted, 3 if it ran
    /// out of gas. A failure ends the list, and counts only for the first call, since a later one may just lack gas.
    constructor(address target, bytes memory calls) {
        assembly ("memory-safe") {
            let answers := mload(0x40)
            let count := 0
            let end := add(add(calls, 32), mload(calls))
            for { let next := add(calls, 32) } lt(next, end) {} {
                let length := shr(240, mload(next))
                // Returning the answers costs 200 gas a byte, which has to be left over.
                let reserve := add(mul(count, 200), 10000)
                if lt(gas(), mul(reserve, 2)) { break }
                let given := sub(gas(), reserve)
                let answered := staticcall(given, target, add(next, 2), length, 0, 32)
                if iszero(and(answered, eq(returndatasize(), 32))) {
                    if iszero(count) {
                        mstore8(answers, add(2, lt(gas(), add(reserve, shr(4, given)))))
                        count := 1
                    }
                    break
                }
                mstore8(add(answers, count), iszero(iszero(mload(0))))
                count := add(count, 1)
                next := add(next, add(2, length))
            }
            return(answers, count)
        }
    }
}
