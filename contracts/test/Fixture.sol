// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Binding, IGoverned, Registry} from "../src/Registry.sol";
import {Phrase} from "../src/Relay.sol";

interface Cheatcodes {
    function addr(uint256 key) external pure returns (address);
    function expectPartialRevert(bytes4 selector) external;
    function prank(address sender) external;
    function sign(uint256 key, bytes32 digest) external pure returns (uint8 v, bytes32 r, bytes32 s);
    function warp(uint256 time) external;
}

Cheatcodes constant VM = Cheatcodes(0x7109709ECfa91a80626fF3989D68f67F5b1DD12D);

/// @notice Stands in for a generated contract. Party `n` has the key `n`.
contract Governed is IGoverned {
    bool public isOpen;
    uint256 public records;
    mapping(uint256 => address) private _moved;

    function load(uint256, bytes calldata, Binding[] calldata, Phrase[] calldata) external {}

    function open() external {
        isOpen = true;
    }

    function setClosed(bool closed) external {
        isOpen = !closed;
    }

    function step() external {
        require(isOpen);
        ++records;
    }

    function move(uint256 party, address account) external {
        _moved[party] = account;
    }

    function accountOf(uint256 party) external view returns (address) {
        return _moved[party] == address(0) ? VM.addr(party) : _moved[party];
    }
}

/// @notice A registry, and an agreement among parties 1, 2 and 3 that two of them can ratify.
abstract contract Fixture {
    Registry public registry = new Registry();

    function _load(bytes memory record) internal pure returns (Registry.Load memory next) {
        next.record = record;
    }

    function _hash(bytes memory record) internal pure returns (bytes32) {
        return keccak256(abi.encode(_load(record)));
    }

    function _propose(address predecessor) internal returns (address proposal) {
        uint256[] memory parties = new uint256[](3);
        (parties[0], parties[1], parties[2]) = (1, 2, 3);
        proposal = registry.propose(predecessor, type(Governed).creationCode, _hash("source"), parties, 2);
        registry.load(proposal, _load("source"));
    }

    function _vote(address proposal, uint256 party) internal view returns (Registry.Vote memory) {
        address predecessor = registry.get(proposal).predecessor;
        if (predecessor == address(0)) {
            return Registry.Vote({proposal: proposal, party: party, records: 0, carried: 0});
        }
        return Registry.Vote({
            proposal: proposal, party: party, records: Governed(predecessor).records(), carried: _hash("state")
        });
    }

    function _approve(address proposal, uint256 party) internal {
        Registry.Vote memory vote = _vote(proposal, party);
        VM.prank(VM.addr(party));
        registry.approve(vote);
    }

    function _inForce() internal returns (address first) {
        first = _propose(address(0));
        _approve(first, 1);
        _approve(first, 2);
    }

    function _is(address proposal, Registry.Phase phase) internal view returns (bool) {
        return registry.get(proposal).phase == phase;
    }
}
