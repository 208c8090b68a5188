// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Phrase} from "./Relay.sol";
import {Signed} from "./Signed.sol";

struct Binding {
    uint256 party;
    address account;
}

interface IGoverned {
    function load(uint256 sequence, bytes calldata record, Binding[] calldata bindings, Phrase[] calldata facts)
        external;
    function open() external;
    function setClosed(bool closed) external;
    function accountOf(uint256 party) external view returns (address);
    function records() external view returns (uint256);
}

/// @title Which interpretation of an agreement is in force, and from which block
/// @notice A proposal is a contract that the registry has created, and is known by its address.
/// Only the registry can load, open or close it. The registry has no owner.
///
/// An amendment takes two agreements among the parties: on the new rules, which closes the old
/// contract at once, and on the state that is carried over from it. Each approval names a state,
/// so one round is enough unless steps were taken between the approvals.
contract Registry is Signed {
    enum Phase {
        Unknown,
        Loading,
        Proposed,
        Ratified,
        Carrying,
        InForce,
        Replaced,
        Abandoned
    }

    struct Proposal {
        Phase phase;
        uint32 threshold;
        uint32 approvals;
        uint32 loads;
        uint64 inForceFrom;
        uint64 ratifiedAt;
        /// The first interpretation of the same agreement.
        address agreement;
        address predecessor;
        /// The amendment that has been ratified, whether or not it is in force yet.
        address successor;
        /// Of the creation code, constructor arguments included.
        bytes32 codeHash;
        /// Of the source, accounts and initial state that it is loaded with.
        bytes32 content;
        /// Of the loads that are still to come.
        bytes32 pending;
    }

    /// @notice Loads are hashed last to first, so that each can be checked before it is applied.
    struct Load {
        bytes record;
        Binding[] bindings;
        Phrase[] facts;
        bytes32 rest;
    }

    /// @notice `carried` is the hash of the loads that carry the predecessor's state over, as it is
    /// after `records` records. Both are zero for a first interpretation.
    struct Vote {
        address proposal;
        uint256 party;
        uint256 records;
        bytes32 carried;
    }

    /// @notice How long an agreement can stay closed between two interpretations.
    uint256 public constant GRACE = 1 days;
    uint256 private constant MOST_VOTERS = 256;
    bytes32 private constant VOTE_TYPE =
        keccak256("Vote(address proposal,uint256 party,uint256 records,bytes32 carried,uint256 deadline)");

    mapping(address proposal => Proposal) private _proposals;
    mapping(address proposal => uint256[] parties) private _electorates;
    mapping(address agreement => address[] proposals) private _proposed;
    mapping(bytes32 ballot => bool) private _cast;
    mapping(bytes32 question => uint256) private _tallies;

    /// @notice What a party has signed as the digest of an audit up to a block.
    mapping(address agreement => mapping(uint256 blockNumber => mapping(address account => bytes32))) public
        countersigned;

    event Proposed(
        address indexed agreement, address indexed proposal, address predecessor, bytes32 codeHash, bytes32 content
    );
    event Approved(address indexed proposal, uint256 party, address account, uint256 records, bytes32 carried);
    event Ratified(address indexed proposal);
    event InForce(address indexed agreement, address indexed proposal);
    event Abandoned(address indexed proposal);
    event Countersigned(address indexed agreement, uint256 indexed blockNumber, address account, bytes32 digest);

    error WrongPhase(address proposal, Phase phase);
    error InvalidElectorate();
    error CreationFailed();
    error WrongLoad();
    error NotAParty(uint256 party, address account);
    error AlreadyApproved(uint256 party, address account);
    error TooEarly();

    function get(address proposal) external view returns (Proposal memory) {
        return _proposals[proposal];
    }

    /// @notice The parties who vote on this proposal if it is a first one, and on its amendments.
    function electorate(address proposal) external view returns (uint256[] memory) {
        return _electorates[proposal];
    }

    /// @notice Every interpretation that has been proposed for an agreement, the first included.
    function proposals(address agreement) external view returns (address[] memory) {
        return _proposed[agreement];
    }

    /// @notice Whether the party has approved the proposal at all, and whether with this state.
    function approved(Vote calldata vote) external view returns (bool rules, bool state) {
        return (_cast[_ballot(_rules(vote), vote.party)], _cast[_ballot(_state(vote), vote.party)]);
    }

    /// @notice Creates a proposal's contract, closed. Anyone can propose.
    /// @param predecessor The interpretation in force that it would replace, or zero.
    function propose(
        address predecessor,
        bytes memory creation,
        bytes32 content,
        uint256[] calldata parties,
        uint32 threshold
    ) external returns (address proposal) {
        if (predecessor != address(0)) _require(predecessor, Phase.InForce);
        if (threshold < 2 || threshold > parties.length || parties.length > MOST_VOTERS) revert InvalidElectorate();
        for (uint256 i = 1; i < parties.length; ++i) {
            if (parties[i] <= parties[i - 1]) revert InvalidElectorate();
        }
        assembly ("memory-safe") {
            proposal := create(0, add(creation, 32), mload(creation))
        }
        if (proposal == address(0)) revert CreationFailed();
        Proposal storage entry = _proposals[proposal];
        entry.phase = Phase.Loading;
        entry.threshold = threshold;
        entry.agreement = predecessor == address(0) ? proposal : _proposals[predecessor].agreement;
        entry.predecessor = predecessor;
        entry.codeHash = keccak256(creation);
        entry.content = content;
        entry.pending = content;
        _electorates[proposal] = parties;
        _proposed[entry.agreement].push(proposal);
        emit Proposed(entry.agreement, proposal, predecessor, entry.codeHash, content);
    }

    /// @notice Applies the next load of what was proposed, or of the state that was agreed on.
    /// Anyone can, since nothing else has the right hash. The last load of a state opens the contract.
    function load(address proposal, Load calldata next) external {
        Proposal storage entry = _proposals[proposal];
        if (entry.phase != Phase.Loading) _require(proposal, Phase.Carrying);
        if (keccak256(abi.encode(next)) != entry.pending) revert WrongLoad();
        entry.pending = next.rest;
        uint256 sequence = entry.loads++;
        bool opens = next.rest == 0 && entry.phase == Phase.Carrying;
        if (opens) _enact(proposal);
        else if (next.rest == 0) entry.phase = Phase.Proposed;
        IGoverned(proposal).load(sequence, next.record, next.bindings, next.facts);
        if (opens) IGoverned(proposal).open();
    }

    function approve(Vote calldata vote) external {
        _approve(vote, msg.sender);
    }

    /// @notice The same, for an account that signed the vote.
    function approveFor(Vote calldata vote, address signer, uint256 deadline, bytes calldata signature) external {
        _requireSigned(signer, _digest(keccak256(abi.encode(VOTE_TYPE, vote, deadline))), deadline, signature);
        _approve(vote, signer);
    }

    /// @notice Reopens the old interpretation if a ratified one has not come into force in time.
    function abandon(address proposal) external {
        Proposal storage entry = _proposals[proposal];
        if (entry.phase != Phase.Ratified) _require(proposal, Phase.Carrying);
        // forge-lint: disable-next-line(block-timestamp)
        if (block.timestamp < entry.ratifiedAt + GRACE) revert TooEarly();
        entry.phase = Phase.Abandoned;
        _proposals[entry.predecessor].successor = address(0);
        emit Abandoned(proposal);
        IGoverned(entry.predecessor).setClosed(false);
    }

    /// @notice Records that a party of the interpretation in force gets this digest from its audit.
    function countersign(address proposal, uint256 party, uint256 blockNumber, bytes32 digest) external {
        _require(proposal, Phase.InForce);
        _requireVoter(proposal, party, msg.sender);
        address agreement = _proposals[proposal].agreement;
        countersigned[agreement][blockNumber][msg.sender] = digest;
        emit Countersigned(agreement, blockNumber, msg.sender, digest);
    }

    function _approve(Vote calldata vote, address account) private {
        Proposal storage entry = _proposals[vote.proposal];
        if (entry.phase != Phase.Ratified) _require(vote.proposal, Phase.Proposed);
        bool isFirst = entry.predecessor == address(0);
        // An amendment is decided under the rules that it would replace.
        address deciding = isFirst ? vote.proposal : entry.predecessor;
        Proposal storage current = _proposals[deciding];
        if (!isFirst && entry.phase == Phase.Proposed) {
            _require(deciding, Phase.InForce);
            if (current.successor != address(0)) revert WrongPhase(current.successor, Phase.Ratified);
        }
        _requireVoter(deciding, vote.party, account);
        if (isFirst ? vote.records != 0 || vote.carried != 0 : vote.carried == 0) revert WrongLoad();
        if (!_count(_state(vote), vote.party, account)) revert AlreadyApproved(vote.party, account);
        if (_count(_rules(vote), vote.party, account)) ++entry.approvals;
        emit Approved(vote.proposal, vote.party, account, vote.records, vote.carried);

        bool ratifies = entry.phase == Phase.Proposed && entry.approvals >= current.threshold;
        if (ratifies) emit Ratified(vote.proposal);
        if (isFirst) {
            if (ratifies) {
                _enact(vote.proposal);
                IGoverned(vote.proposal).open();
            }
            return;
        }
        if (ratifies) {
            entry.phase = Phase.Ratified;
            // forge-lint: disable-next-line(unsafe-typecast)
            entry.ratifiedAt = uint64(block.timestamp);
            current.successor = vote.proposal;
        }
        if (
            entry.phase == Phase.Ratified && _tallies[_state(vote)] >= current.threshold
                && IGoverned(deciding).records() == vote.records
        ) {
            entry.phase = Phase.Carrying;
            entry.pending = vote.carried;
        }
        if (ratifies) IGoverned(deciding).setClosed(true);
    }

    function _enact(address proposal) private {
        Proposal storage entry = _proposals[proposal];
        entry.phase = Phase.InForce;
        // forge-lint: disable-next-line(unsafe-typecast)
        entry.inForceFrom = uint64(block.number);
        if (entry.predecessor != address(0)) _proposals[entry.predecessor].phase = Phase.Replaced;
        emit InForce(entry.agreement, proposal);
    }

    /// @dev A party counts once, whichever account it uses, and an account counts once, however
    /// many parties it acts for.
    function _count(bytes32 question, uint256 party, address account) private returns (bool counted) {
        (bytes32 byParty, bytes32 byAccount) =
            (_ballot(question, party), keccak256(abi.encode(question, account, true)));
        counted = !_cast[byParty] && !_cast[byAccount];
        if (counted) {
            (_cast[byParty], _cast[byAccount]) = (true, true);
            ++_tallies[question];
        }
    }

    function _rules(Vote calldata vote) private pure returns (bytes32) {
        return keccak256(abi.encode(vote.proposal));
    }

    function _state(Vote calldata vote) private pure returns (bytes32) {
        return keccak256(abi.encode(vote.proposal, vote.records, vote.carried));
    }

    function _ballot(bytes32 question, uint256 party) private pure returns (bytes32) {
        return keccak256(abi.encode(question, party));
    }

    function _require(address proposal, Phase phase) private view {
        if (_proposals[proposal].phase != phase) revert WrongPhase(proposal, _proposals[proposal].phase);
    }

    function _requireVoter(address interpretation, uint256 party, address account) private view {
        uint256[] storage parties = _electorates[interpretation];
        bool isListed = false;
        for (uint256 i = 0; i < parties.length && !isListed; ++i) {
            isListed = parties[i] == party;
        }
        if (!isListed || IGoverned(interpretation).accountOf(party) != account) revert NotAParty(party, account);
    }

    function _domainName() internal pure override returns (bytes32) {
        return keccak256("eflintc registry");
    }
}
