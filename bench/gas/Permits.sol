// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice permits.eflint as it would usually be written: a record for each address.
contract Permits {
    struct Request {
        uint256 area;
        uint256 deadline;
        bool isPermitted;
        bool isReported;
    }

    address private immutable OFFICE = msg.sender;

    mapping(address trader => Request) public requests;
    uint256 public permits;

    event Asked(address indexed trader, uint256 area);
    event Allowed(address indexed trader);
    event Late(address indexed trader, uint256 deadline);

    function ask(uint256 area) external {
        Request storage request = requests[msg.sender];
        require(area > 0 && request.area == 0);
        (request.area, request.deadline) = (area, _today() + 28);
        emit Asked(msg.sender, area);
    }

    function allow(address trader) external {
        Request storage request = requests[trader];
        require(msg.sender == OFFICE && request.area > 0 && request.area <= 20);
        require(!request.isPermitted && permits < 50_000);
        report(trader);
        (request.isPermitted, request.deadline) = (true, 0);
        ++permits;
        emit Allowed(trader);
    }

    function report(address trader) public {
        Request storage request = requests[trader];
        if (request.deadline == 0 || _today() <= request.deadline || request.isReported) return;
        request.isReported = true;
        emit Late(trader, request.deadline);
    }

    function _today() private view returns (uint256) {
        return block.timestamp / 1 days;
    }
}
