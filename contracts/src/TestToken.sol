// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title The token that `eflintc verify` pays with
/// @notice Anyone can mint it, so it is for test chains only.
contract TestToken is ERC20 {
    uint8 private immutable DECIMALS;

    constructor(uint8 places) ERC20("Test token", "TEST") {
        DECIMALS = places;
    }

    /// @notice Gives `owner` the amount, and lets `spender` take that much more.
    function fund(address owner, address spender, uint256 amount) external {
        _mint(owner, amount);
        _approve(owner, spender, allowance(owner, spender) + amount);
    }

    /// @notice Whether a view of `target` gives this number. The probe asks only for truths.
    function gives(address target, bytes calldata question, uint256 expected) external view returns (bool) {
        (bool answered, bytes memory answer) = target.staticcall(question);
        return answered && abi.decode(answer, (uint256)) == expected;
    }

    function decimals() public view override returns (uint8) {
        return DECIMALS;
    }
}
