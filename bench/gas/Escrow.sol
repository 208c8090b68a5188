// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice examples/commission as it would usually be written for the chain's coin: one contract for each order.
contract Escrow {
    address private immutable CLIENT = msg.sender;
    address private immutable MAKER = msg.sender;

    bool public isOrdered;
    uint256 public fee;
    uint256 public deadline;
    uint256 public objectionEnd;
    mapping(address account => uint256) public credits;

    event Ordered(uint256 fee, uint256 deadline);
    event HandedOver(bool isLate);
    event Released(address indexed to, uint256 fee);

    function order() external payable {
        require(msg.sender == CLIENT && msg.value > 0 && !isOrdered);
        (isOrdered, fee, deadline) = (true, msg.value, _today() + 30);
        emit Ordered(fee, deadline);
    }

    function handOver() external {
        require(msg.sender == MAKER && deadline > 0);
        emit HandedOver(_today() > deadline);
        (deadline, objectionEnd) = (0, _today() + 7);
    }

    function approve() external {
        require(msg.sender == CLIENT && objectionEnd > 0);
        _release(MAKER);
    }

    function claim() external {
        require(msg.sender == MAKER && objectionEnd > 0 && _today() > objectionEnd);
        _release(MAKER);
    }

    function callOff() external {
        require(msg.sender == CLIENT && deadline > 0 && _today() > deadline);
        deadline = 0;
        _release(CLIENT);
    }

    function withdraw() external {
        uint256 credit = credits[msg.sender];
        credits[msg.sender] = 0;
        (bool isSent,) = msg.sender.call{value: credit}("");
        require(isSent);
    }

    function _release(address to) private {
        require(fee > 0);
        emit Released(to, fee);
        (credits[to], fee) = (credits[to] + fee, 0);
    }

    function _today() private view returns (uint256) {
        return block.timestamp / 1 days;
    }
}
