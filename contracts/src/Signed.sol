// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";

/// @title EIP-712 signatures from accounts and from contract wallets (EIP-1271)
/// @dev The domain is hashed on every call. Caching it in immutables would make each deployment's
/// code different, and an auditor could not compare it byte for byte.
abstract contract Signed {
    bytes32 private constant DOMAIN_TYPE =
        keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");

    error InvalidSignature(address signer);
    error Expired(address signer, uint256 deadline);

    function _domainName() internal pure virtual returns (bytes32);

    function _digest(bytes32 structHash) internal view returns (bytes32) {
        bytes32 domain = keccak256(abi.encode(DOMAIN_TYPE, _domainName(), keccak256("1"), block.chainid, address(this)));
        return MessageHashUtils.toTypedDataHash(domain, structHash);
    }

    function _requireSigned(address signer, bytes32 digest, uint256 deadline, bytes memory signature) internal view {
        // A validator can move the time by seconds, which no deadline here depends on.
        // forge-lint: disable-next-line(block-timestamp)
        if (block.timestamp > deadline) revert Expired(signer, deadline);
        if (!SignatureChecker.isValidSignatureNow(signer, digest, signature)) revert InvalidSignature(signer);
    }
}
