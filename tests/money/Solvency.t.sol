// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {AwkwardToken} from "./AwkwardToken.sol";
import {IPool} from "../src/interfaces/IPool.sol";

interface Cheatcodes {
    function deal(address account, uint256 balance) external;
    function etch(address account, bytes calldata code) external;
    function parseBytes(string calldata text) external pure returns (bytes memory);
    function prank(address sender) external;
    function readLine(string calldata path) external view returns (string memory);
    function revertToState(uint256 snapshot) external returns (bool);
    function snapshotState() external returns (uint256);
    function warp(uint256 time) external;
}

Cheatcodes constant CHEAT_CODES = Cheatcodes(0x7109709ECfa91a80626fF3989D68f67F5b1DD12D);
address constant COIN = 0xEeeeeEeeeEeEeeEeEeEeeEEEeeeeEeeeeeeeEEeE;
uint256 constant RECORDER = 2 ** 64;
uint160 constant ACCOUNTS = 4;

function accountAt(uint256 position) pure returns (address) {
    // forge-lint: disable-next-line(unsafe-typecast)
    return address(0x1000 + uint160(position % ACCOUNTS));
}

/// @notice Calls every entry point of a pattern that uses a token, and of its cases, which use that or the coin.
contract Handler {
    AwkwardToken public token = new AwkwardToken(6);
    IPool[] public pools;
    address[] public tokens;
    mapping(bytes4 => bool) public hasReached;

    constructor(bytes memory code) {
        // This contract is the recorder and the relay.
        bytes memory creation = bytes.concat(code, abi.encode(this, this, _bindings(address(token)), false));
        address pattern;
        assembly ("memory-safe") {
            pattern := create(0, add(creation, 32), mload(creation))
        }
        _add(pattern, address(token));
        openCase(true);
    }

    function count() external view returns (uint256) {
        return pools.length;
    }

    function openCase(bool inCoin) public {
        if (pools.length > 3) return;
        address money = inCoin ? COIN : address(token);
        _add(pools[0].openCase("", _bindings(money), new IPool.Phrase[](0)), money);
        hasReached[IPool.openCase.selector] = true;
    }

    function put(uint8 pool, uint8 member, uint24 cents) external {
        _pay(pool, member, cents, abi.encodeCall(IPool.put, (_member(member), int256(uint256(cents)))));
    }

    function give(uint8 pool, uint8 member, uint8 payee, uint24 cents) external {
        _pay(pool, member, cents, abi.encodeCall(IPool.give, (_member(member), _member(payee), int256(uint256(cents)))));
    }

    function take(uint8 pool, uint8 member, uint8 payee, int24 cents) external {
        _pay(pool, member, 0, abi.encodeCall(IPool.take, (_member(member), _member(payee), cents)));
    }

    function batch(uint8 pool, uint8 member, uint16 first, uint16 second, bool isSigned) external {
        IPool.Phrase[] memory phrases = _putAndTake(member, first, second);
        if (!isSigned) return _pay(pool, member, 0, abi.encodeCall(IPool.perform, (phrases)));
        address[] memory signers = new address[](1);
        signers[0] = _pool(pool).accountOf(member % 3);
        _call(pool, address(this), 0, abi.encodeCall(IPool.performFor, (phrases, signers)));
    }

    function withdraw(uint8 pool, uint8 account, uint8 to, bool elsewhere) external {
        address money = tokens[pool % pools.length];
        bytes memory data = elsewhere
            ? abi.encodeCall(IPool.withdrawCreditTo, (money, accountAt(to)))
            : abi.encodeCall(IPool.withdrawCredit, (money, accountAt(account)));
        _call(pool, accountAt(elsewhere ? account : to), 0, data);
    }

    function move(uint8 pool, uint8 member, uint8 to) external {
        _pay(pool, member, 0, abi.encodeCall(IPool.moveAccount, (member % 3, accountAt(to))));
    }

    function freeze(uint8 pool, uint8 choice) external {
        IPool.Operation operation = choice % 4 == 0 ? IPool.Operation.Create : IPool.Operation.Terminate;
        _call(pool, address(this), 0, abi.encodeCall(IPool.stateFrozen, (operation)));
    }

    function report(uint8 pool, uint8 member, uint8 payee) external {
        // forge-lint: disable-next-line(unsafe-typecast)
        int256 today = int256(block.timestamp / 1 days);
        CHEAT_CODES.warp(block.timestamp + 1 days);
        _call(pool, address(this), 0, abi.encodeCall(IPool.reportThank, (_member(payee), _member(member), today)));
    }

    /// @notice None of these may ever go through.
    function usurp(uint8 pool, uint8 choice) external {
        IPool.Binding[] memory bindings = _bindings(COIN);
        bytes[4] memory calls = [
            abi.encodeCall(IPool.startCase, ()),
            abi.encodeCall(IPool.load, (choice % 2, "", bindings, new IPool.Phrase[](0))),
            abi.encodeCall(IPool.open, ()),
            abi.encodeCall(IPool.moveAccount, (RECORDER + 1, COIN))
        ];
        address target = address(_pool(pool));
        CHEAT_CODES.prank(choice % 4 == 3 ? address(token) : address(this));
        (bool succeeded,) = target.call(calls[choice % 4]);
        if (succeeded) hasReached[this.usurp.selector] = true;
    }

    function misbehave(uint8 manner, uint8 account, uint8 callBack) external {
        bytes[3] memory calls = [
            abi.encodeCall(IPool.withdrawCredit, (address(token), accountAt(account))),
            abi.encodeCall(IPool.take, (_member(account), _member(account), 1)),
            abi.encodeCall(IPool.perform, (new IPool.Phrase[](0)))
        ];
        token.behave(AwkwardToken.Manner(manner % 8 < 5 ? manner % 8 : 0), calls[callBack % 3]);
    }

    /// @notice The account can then receive neither the token nor the coin.
    function setBlocked(uint8 account, bool blocked) external {
        token.setBlocked(accountAt(account), blocked);
        CHEAT_CODES.etch(accountAt(account), blocked ? bytes(hex"fe") : bytes(""));
    }

    function _pool(uint8 pool) private view returns (IPool) {
        return pools[pool % pools.length];
    }

    function _member(uint8 member) private pure returns (IPool.Member) {
        return IPool.Member(member % 3);
    }

    function _putAndTake(uint8 member, uint16 first, uint16 second) private pure returns (IPool.Phrase[] memory both) {
        both = new IPool.Phrase[](2);
        both[0] = IPool.Phrase({operation: IPool.Operation.Trigger, kind: KIND_OF_PUT, values: new int256[](2)});
        both[1] = IPool.Phrase({operation: IPool.Operation.Trigger, kind: KIND_OF_PUT + 1, values: new int256[](3)});
        int256 actor = int256(uint256(member % 3));
        (both[0].values[0], both[0].values[1]) = (actor, int256(uint256(first)));
        (both[1].values[0], both[1].values[2]) = (actor, int256(uint256(second)));
    }

    function _bindings(address money) private view returns (IPool.Binding[] memory bindings) {
        bindings = new IPool.Binding[](5);
        for (uint256 member = 0; member < 3; ++member) {
            bindings[member] = IPool.Binding({party: member, account: accountAt(member)});
        }
        bindings[3] = IPool.Binding({party: RECORDER, account: address(this)});
        bindings[4] = IPool.Binding({party: RECORDER + 1, account: money});
    }

    function _add(address pool, address money) private {
        pools.push(IPool(pool));
        tokens.push(money);
        for (uint256 i = 0; i < ACCOUNTS; ++i) {
            token.mint(accountAt(i), 2 ** 100);
            CHEAT_CODES.deal(accountAt(i), 2 ** 100);
            CHEAT_CODES.prank(accountAt(i));
            token.approve(pool, 2 ** 100);
        }
    }

    function _pay(uint8 pool, uint8 member, uint256 cents, bytes memory data) private {
        uint256 value = tokens[pool % pools.length] == COIN ? cents * 1e16 : 0;
        _call(pool, _pool(pool).accountOf(member % 3), value, data);
    }

    function _call(uint8 pool, address sender, uint256 value, bytes memory data) private {
        address target = address(_pool(pool));
        CHEAT_CODES.prank(sender);
        (bool succeeded,) = target.call{value: value, gas: 3_000_000}(data);
        // forge-lint: disable-next-line(unsafe-typecast)
        if (succeeded) hasReached[bytes4(data)] = true;
    }
}

/// @dev The number of `put` in the ABI map. That of `take` is the next.
uint256 constant KIND_OF_PUT = 9;

contract SolvencyTest {
    Handler private handler;

    function setUp() external {
        handler = new Handler(CHEAT_CODES.parseBytes(CHEAT_CODES.readLine("Pool.bin")));
    }

    function targetContracts() external view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function invariant_TheBalanceCoversTheEscrowAndEveryCreditCanBeWithdrawn() external {
        assert(handler.token().reentries() == 0 && !handler.hasReached(Handler.usurp.selector));
        uint256 snapshot = CHEAT_CODES.snapshotState();
        handler.misbehave(0, 0, 0);
        for (uint256 i = 0; i < handler.count(); ++i) {
            (IPool pool, address money) = (handler.pools(i), handler.tokens(i));
            for (uint256 account = 0; account < ACCOUNTS; ++account) {
                _withdraw(pool, money, accountAt(account));
            }
            assert(_balance(money, address(pool)) >= pool.escrowOf(money));
        }
        CHEAT_CODES.revertToState(snapshot);
    }

    /// @notice So that the invariant is not kept only because the calls revert.
    function test_TheHandlerReachesEveryEntryPoint() external {
        handler.put(0, 0, 5000);
        handler.give(0, 0, 1, 70);
        handler.report(0, 0, 1);
        handler.batch(0, 0, 20, 30, false);
        handler.batch(0, 1, 20, 30, true);
        handler.withdraw(0, 0, 0, false);
        handler.take(0, 0, 2, 100);
        handler.withdraw(0, 2, 3, true);
        handler.move(0, 0, 3);
        handler.freeze(0, 0);
        bytes4[11] memory selectors = [
            IPool.put.selector,
            IPool.give.selector,
            IPool.take.selector,
            IPool.reportThank.selector,
            IPool.perform.selector,
            IPool.performFor.selector,
            IPool.withdrawCredit.selector,
            IPool.withdrawCreditTo.selector,
            IPool.moveAccount.selector,
            IPool.stateFrozen.selector,
            IPool.openCase.selector
        ];
        for (uint256 i = 0; i < selectors.length; ++i) {
            assert(handler.hasReached(selectors[i]));
        }
    }

    function test_EachAwkwardTokenWorksOrGetsANamedError() external {
        (IPool pool, AwkwardToken token) = (handler.pools(0), handler.token());
        bytes4[5] memory errors = [bytes4(0), 0, IPool.TransferFailed.selector, IPool.InexactTransfer.selector, 0];
        for (uint8 manner = 0; manner < 5; ++manner) {
            handler.misbehave(manner, 0, 1);
            CHEAT_CODES.prank(accountAt(0));
            (, bytes memory reason) = address(pool).call(abi.encodeCall(IPool.put, (IPool.Member.Ann, 100)));
            // forge-lint: disable-next-line(unsafe-typecast)
            assert(bytes4(reason) == errors[manner]);
        }
        assert(token.reentries() == 0 && pool.escrowOf(address(token)) == 3e6);
    }

    function test_APayeeWhoCannotReceiveIsCredited() external {
        handler.setBlocked(1, true);
        handler.give(0, 0, 1, 250);
        handler.give(1, 0, 1, 250);
        assert(handler.pools(0).creditOf(handler.tokens(0), accountAt(1)) == 2.5e6);
        assert(handler.pools(1).creditOf(COIN, accountAt(1)) == 2.5 ether);
    }

    function _withdraw(IPool pool, address money, address account) private {
        (uint256 credit, address elsewhere) = (pool.creditOf(money, account), address(0x2000));
        if (credit == 0) return;
        uint256 before = _balance(money, elsewhere);
        CHEAT_CODES.prank(account);
        pool.withdrawCreditTo(money, elsewhere);
        assert(_balance(money, elsewhere) == before + credit);
    }

    function _balance(address money, address owner) private view returns (uint256) {
        return money == COIN ? owner.balance : AwkwardToken(money).balanceOf(owner);
    }
}
