// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice A token that can be told to behave as some real ones do.
contract AwkwardToken {
    enum Manner {
        Plain,
        ReturnsNothing,
        ReturnsFalse,
        TakesFee,
        CallsBack
    }

    uint8 public decimals;
    Manner public manner;
    mapping(address => uint256) public balanceOf;
    mapping(address => mapping(address => uint256)) public allowance;
    mapping(address => bool) public isBlocked;

    /// @notice How many calls back have gone through.
    uint256 public reentries;
    bytes private _callBack;

    event Transfer(address indexed from, address indexed to, uint256 amount);

    constructor(uint8 places) {
        decimals = places;
    }

    function behave(Manner next, bytes calldata callBack) external {
        (manner, _callBack) = (next, callBack);
    }

    function setBlocked(address account, bool blocked) external {
        isBlocked[account] = blocked;
    }

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    /// @notice An allowance changes only from or to zero.
    function approve(address spender, uint256 amount) external {
        require(amount == 0 || allowance[msg.sender][spender] == 0);
        allowance[msg.sender][spender] = amount;
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        return _move(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) external returns (bool) {
        if (manner != Manner.ReturnsFalse) allowance[from][msg.sender] -= amount;
        return _move(from, to, amount);
    }

    function _move(address from, address to, uint256 amount) private returns (bool) {
        if (manner == Manner.ReturnsFalse) return false;
        require(!isBlocked[to]);
        if (manner == Manner.CallsBack) {
            (bool succeeded,) = msg.sender.call(_callBack);
            if (succeeded) ++reentries;
        }
        uint256 arriving = manner == Manner.TakesFee ? amount - amount / 100 : amount;
        balanceOf[from] -= amount;
        balanceOf[to] += arriving;
        emit Transfer(from, to, arriving);
        if (manner != Manner.ReturnsNothing) return true;
        assembly ("memory-safe") {
            stop()
        }
    }
}
