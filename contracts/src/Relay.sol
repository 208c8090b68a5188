// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Signed} from "./Signed.sol";

/// @notice One statement about one instance, as every agreement defines it.
struct Phrase {
    uint8 operation;
    uint256 kind;
    int256[] values;
}

interface IRelayed {
    function performFor(Phrase[] calldata phrases, address[] calldata signers) external;
}

/// @title Takes a step in an agreement for accounts that signed it
/// @notice It has no owner, and one relay can serve any number of agreements.
contract Relay is Signed {
    /// @notice One account's consent to a whole step. Nonces need not be in order.
    struct Approval {
        address signer;
        uint256 nonce;
        uint256 deadline;
        bytes signature;
    }

    bytes32 private constant PHRASE_TYPE = keccak256("Phrase(uint8 operation,uint256 kind,int256[] values)");
    bytes32 private constant STEP_TYPE = keccak256(
        "Step(address agreement,Phrase[] phrases,address signer,uint256 nonce,uint256 deadline)"
        "Phrase(uint8 operation,uint256 kind,int256[] values)"
    );

    mapping(address signer => mapping(uint256 nonce => bool)) public used;

    event Used(address indexed signer, uint256 nonce);

    error NonceUsed(address signer, uint256 nonce);

    /// @notice Runs `phrases` as one step, with the authority of the signers and of the sender.
    function relay(IRelayed agreement, Phrase[] calldata phrases, Approval[] calldata approvals) external {
        bytes32 phrasesHash = _hash(phrases);
        address[] memory signers = new address[](approvals.length + 1);
        for (uint256 i = 0; i < approvals.length; ++i) {
            Approval calldata approval = approvals[i];
            _use(approval.signer, approval.nonce);
            _requireSigned(
                approval.signer, _stepDigest(agreement, phrasesHash, approval), approval.deadline, approval.signature
            );
            signers[i] = approval.signer;
        }
        signers[approvals.length] = msg.sender;
        agreement.performFor(phrases, signers);
    }

    /// @notice Withdraws whatever the sender signed with this nonce.
    function cancel(uint256 nonce) external {
        _use(msg.sender, nonce);
    }

    /// @notice What the signer of `approval` has to sign.
    function digest(IRelayed agreement, Phrase[] calldata phrases, Approval calldata approval)
        external
        view
        returns (bytes32)
    {
        return _stepDigest(agreement, _hash(phrases), approval);
    }

    function _use(address signer, uint256 nonce) private {
        if (used[signer][nonce]) revert NonceUsed(signer, nonce);
        used[signer][nonce] = true;
        emit Used(signer, nonce);
    }

    function _stepDigest(IRelayed agreement, bytes32 phrasesHash, Approval calldata approval)
        private
        view
        returns (bytes32)
    {
        return _digest(
            keccak256(abi.encode(STEP_TYPE, agreement, phrasesHash, approval.signer, approval.nonce, approval.deadline))
        );
    }

    function _hash(Phrase[] calldata phrases) private pure returns (bytes32) {
        bytes32[] memory hashes = new bytes32[](phrases.length);
        for (uint256 i = 0; i < phrases.length; ++i) {
            Phrase calldata phrase = phrases[i];
            hashes[i] = keccak256(
                abi.encode(PHRASE_TYPE, phrase.operation, phrase.kind, keccak256(abi.encodePacked(phrase.values)))
            );
        }
        return keccak256(abi.encodePacked(hashes));
    }

    function _domainName() internal pure override returns (bytes32) {
        return keccak256("eflintc relay");
    }
}
