// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Registry} from "../src/Registry.sol";
import {Signed} from "../src/Signed.sol";
import {Fixture, Governed, VM} from "./Fixture.sol";

contract RegistryTest is Fixture {
    function _refused(Registry.Vote memory vote, address account, bytes4 reason) private {
        VM.prank(account);
        VM.expectPartialRevert(reason);
        registry.approve(vote);
    }

    function _signed(Registry.Vote memory vote, uint256 deadline) private view returns (bytes memory) {
        bytes32 domainType =
            keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        bytes32 domain =
            keccak256(abi.encode(domainType, keccak256("eflintc registry"), keccak256("1"), block.chainid, registry));
        bytes32 voteType =
            keccak256("Vote(address proposal,uint256 party,uint256 records,bytes32 carried,uint256 deadline)");
        bytes32 digest =
            keccak256(abi.encodePacked("\x19\x01", domain, keccak256(abi.encode(voteType, vote, deadline))));
        (uint8 v, bytes32 r, bytes32 s) = VM.sign(vote.party, digest);
        return abi.encodePacked(r, s, v);
    }

    function test_OpensAtTheThresholdAndNotBefore() external {
        address first = _propose(address(0));
        _approve(first, 3);
        assert(!Governed(first).isOpen());
        _approve(first, 1);
        assert(Governed(first).isOpen() && registry.get(first).inForceFrom == block.number);
    }

    function test_NeitherAPartyNorAnAccountCountsTwice() external {
        address first = _propose(address(0));
        _approve(first, 1);
        Governed(first).move(2, VM.addr(1));
        _refused(_vote(first, 2), VM.addr(1), Registry.AlreadyApproved.selector);
        Governed(first).move(1, address(7));
        Registry.Vote memory vote = _vote(first, 1);
        VM.prank(address(7));
        registry.approve(vote);
        assert(registry.get(first).approvals == 1 && !Governed(first).isOpen());
    }

    function test_AnApprovalLapses() external {
        address first = _propose(address(0));
        _approve(first, 1);
        VM.warp(31 days);
        _approve(first, 2);
        assert(registry.get(first).approvals == 1 && !Governed(first).isOpen());
        _approve(first, 1);
        assert(Governed(first).isOpen());
    }

    function test_ASignatureRenewsNothingAndOutlivesNoWithdrawal() external {
        Registry.Vote memory vote = _vote(_propose(address(0)), 1);
        (address signer, bytes memory used, bytes memory kept) =
            (VM.addr(1), _signed(vote, 100 days), _signed(vote, 101 days));
        registry.approveFor(vote, signer, 100 days, used);
        VM.warp(31 days);
        VM.expectPartialRevert(Registry.AlreadyApproved.selector);
        registry.approveFor(vote, signer, 100 days, used);
        _approve(vote.proposal, 1);
        VM.prank(signer);
        registry.withdraw(vote.proposal);
        VM.expectPartialRevert(Signed.Expired.selector);
        registry.approveFor(vote, signer, 101 days, kept);
        _approve(vote.proposal, 2);
        assert(!Governed(vote.proposal).isOpen());
    }

    function testFuzz_OnlyAVoterApproves(uint8 party, address account) external {
        if (party == 0 || party <= 3 && account == VM.addr(party)) party = 4;
        _refused(_vote(_propose(address(0)), party), account, Registry.NotAParty.selector);
    }

    function test_ASignatureIsForOneProposalAndExpires() external {
        (Registry.Vote memory vote, Registry.Vote memory other) =
            (_vote(_propose(address(0)), 1), _vote(_propose(address(0)), 1));
        (address signer, bytes memory signature) = (VM.addr(1), _signed(vote, 100));
        VM.expectPartialRevert(Signed.InvalidSignature.selector);
        registry.approveFor(other, signer, 100, signature);
        VM.warp(101);
        VM.expectPartialRevert(Signed.Expired.selector);
        registry.approveFor(vote, signer, 100, signature);
        VM.warp(100);
        registry.approveFor(vote, signer, 100, signature);
        assert(registry.get(vote.proposal).approvals == 1);
    }

    function testFuzz_OnlyTheAgreedStateIsCarried(uint8 steps, bytes calldata forged) external {
        address first = _inForce();
        address second = _propose(first);
        _approve(second, 1);
        for (uint256 i = 0; i < steps % 3; ++i) {
            Governed(first).step();
        }
        _approve(second, 2);
        assert(!Governed(first).isOpen() && _is(second, Registry.Phase.Carrying) == (steps % 3 == 0));
        if (steps % 3 != 0) _approve(second, 3);
        VM.expectPartialRevert(Registry.WrongLoad.selector);
        registry.load(second, _load(bytes.concat(forged, "!")));
        registry.load(second, _load("state"));
        assert(Governed(second).isOpen() && _is(first, Registry.Phase.Replaced));
    }

    function test_AStalledAmendmentLapsesAfterADay() external {
        address first = _inForce();
        address second = _propose(first);
        _approve(second, 1);
        _approve(second, 2);
        VM.expectPartialRevert(Registry.TooEarly.selector);
        registry.abandon(second);
        VM.warp(2 days);
        registry.abandon(second);
        assert(Governed(first).isOpen() && _is(second, Registry.Phase.Abandoned));
    }
}

/// @notice Parties and bystanders who do anything, in any order.
contract Crowd is Fixture {
    address[] public all;
    mapping(address => uint256) public approvers;
    uint256 private _time;

    constructor() {
        all.push(_inForce());
        approvers[all[0]] = 6;
    }

    function count() external view returns (uint256) {
        return all.length;
    }

    function _recent(uint8 choice) private view returns (address) {
        return all[all.length - 1 - (choice % 2) % all.length];
    }

    function propose(uint8 choice) external {
        all.push(_propose(_recent(choice)));
    }

    function approve(uint8 choice, uint8 party) external {
        _approve(_recent(choice), 1 + party % 4);
        approvers[_recent(choice)] |= 2 ** (1 + party % 4);
    }

    function carry(uint8 choice) external {
        registry.load(_recent(choice), _load("state"));
    }

    function step(uint8 choice) external {
        Governed(_recent(choice)).step();
    }

    function abandon(uint8 choice) external {
        _time += 2 days;
        VM.warp(_time);
        registry.abandon(_recent(choice));
    }
}

contract RegistryInvariants {
    Crowd private _crowd;

    function setUp() external {
        _crowd = new Crowd();
    }

    function targetContracts() external view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(_crowd);
    }

    function invariant_OneInterpretationIsInForceAndTwoVotersChoseIt() external view {
        uint256 inForce = 0;
        for (uint256 i = 0; i < _crowd.count(); ++i) {
            address proposal = _crowd.all(i);
            Registry.Proposal memory entry = _crowd.registry().get(proposal);
            bool isInForce = entry.phase == Registry.Phase.InForce;
            uint256 approvers = _crowd.approvers(proposal);
            if (isInForce) ++inForce;
            assert(Governed(proposal).isOpen() == (isInForce && entry.successor == address(0)));
            assert(approvers < 16 && (entry.phase == Registry.Phase.Proposed || approvers & (approvers - 1) != 0));
        }
        assert(inForce == 1);
    }
}
