// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice loans.eflint as it would usually be written: a mapping for each fact, and no packing.
contract Loans {
    address private immutable RECORDER = msg.sender;
    address[4] private _accounts = [msg.sender, msg.sender, msg.sender, msg.sender];

    mapping(uint256 tool => bool) public lent;
    mapping(uint256 member => mapping(uint256 tool => bool)) public mustBringBack;
    mapping(uint256 member => mapping(uint256 tool => bool)) public late;
    mapping(uint256 member => uint256) private _lateCount;

    event Performed(bytes4 act, uint256 indexed member, uint256 tool);
    event Violation(bytes4 act, uint256 indexed member, uint256 tool);

    function take(uint256 member, uint256 tool) external {
        _record(_accounts[member], member, tool, lent[tool] || _lateCount[member] > 0);
        (lent[tool], mustBringBack[member][tool]) = (true, true);
    }

    function restore(uint256 member, uint256 tool) external {
        _record(_accounts[member], member, tool, !mustBringBack[member][tool]);
        (lent[tool], mustBringBack[member][tool]) = (false, false);
        if (late[member][tool]) {
            late[member][tool] = false;
            --_lateCount[member];
        }
    }

    function lapse(uint256 member, uint256 tool) external {
        bool breaches = mustBringBack[member][tool] && !late[member][tool];
        _record(RECORDER, member, tool, breaches);
        if (breaches) {
            late[member][tool] = true;
            ++_lateCount[member];
        }
    }

    function _record(address account, uint256 member, uint256 tool, bool violates) private {
        require(msg.sender == account && member < 4 && tool >= 1 && tool <= 24);
        emit Performed(msg.sig, member, tool);
        if (violates) emit Violation(msg.sig, member, tool);
    }
}
