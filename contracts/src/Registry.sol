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
/// so one round is enough unless steps were taken between the approvals. An approval counts for
/// `LIFETIME`, unless it is withdrawn or its party moves to another account.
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

    /// @dev An account has one for each proposal, so it counts once however many parties it acts for.
    struct Approval {
        uint256 party;
        bytes32 state;
        uint64 lapsesAt;
        /// After a withdrawal, nobody can bring it back with a signature that they have kept.
        bool refusesSignatures;
    }

    /// @notice How long an approval counts.
    uint256 public constant LIFETIME = 30 days;
    /// @notice How long an agreement can stay closed between two interpretations.
    uint256 public constant GRACE = 1 days;
    uint256 private constant MOST_VOTERS = 256;
    bytes32 private constant VOTE_TYPE =
        keccak256("Vote(address proposal,uint256 party,uint256 records,bytes32 carried,uint256 deadline)");

    mapping(address proposal => Proposal) private _proposals;
    mapping(address proposal => uint256[] parties) private _electorates;
    mapping(address agreement => address[] proposals) private _proposed;
    mapping(address proposal => mapping(address account => Approval)) private _approvals;
    mapping(bytes32 digest => mapping(address signer => bool)) private _submitted;

    /// @notice What a party has signed as the digest of an audit up to a block.
    mapping(address agreement => mapping(uint256 blockNumber => mapping(address account => bytes32))) public
        countersigned;

    event Proposed(
        address indexed agreement, address indexed proposal, address predecessor, bytes32 codeHash, bytes32 content
    );
    event Approved(address indexed proposal, uint256 party, address account, uint256 records, bytes32 carried);
    event Withdrawn(address indexed proposal, address account);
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

    /// @notice Until it is ratified, `approvals` are those that count now.
    function get(address proposal) external view returns (Proposal memory entry) {
        entry = _proposals[proposal];
        // slither-disable-next-line incorrect-equality
        if (entry.phase == Phase.Proposed) (entry.approvals,) = _tally(proposal, 0);
    }

    /// @notice The parties who vote on this proposal if it is a first one, and on its amendments.
    function electorate(address proposal) external view returns (uint256[] memory) {
        return _electorates[proposal];
    }

    /// @notice Every interpretation that has been proposed for an agreement, the first included.
    function proposals(address agreement) external view returns (address[] memory) {
        return _proposed[agreement];
    }

    /// @notice Whether the party has an approval of the proposal that counts, and whether with this state.
    function approved(Vote calldata vote) external view returns (bool rules, bool state) {
        Approval storage approval = _approvalOf(vote.proposal, vote.party);
        rules = _counts(approval, vote.party);
        state = rules && approval.state == _state(vote);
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
        bytes32 digest = _digest(keccak256(abi.encode(VOTE_TYPE, vote, deadline)));
        _requireSigned(signer, digest, deadline, signature);
        if (_approvals[vote.proposal][signer].refusesSignatures) revert Expired(signer, deadline);
        if (_submitted[digest][signer]) revert AlreadyApproved(vote.party, signer);
        _submitted[digest][signer] = true;
        _approve(vote, signer);
    }

    /// @notice Takes back the sender's approval, and whatever it has signed for this proposal.
    function withdraw(address proposal) external {
        _require(proposal, Phase.Proposed);
        _approvals[proposal][msg.sender] = Approval({party: 0, state: 0, lapsesAt: 0, refusesSignatures: true});
        emit Withdrawn(proposal, msg.sender);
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
        address deciding = _deciding(vote.proposal);
        Proposal storage current = _proposals[deciding];
        if (!isFirst && entry.phase == Phase.Proposed) {
            _require(deciding, Phase.InForce);
            if (current.successor != address(0)) revert WrongPhase(current.successor, Phase.Ratified);
        }
        _requireVoter(deciding, vote.party, account);
        if (isFirst ? vote.records != 0 || vote.carried != 0 : vote.carried == 0) revert WrongLoad();
        _note(vote, account);

        (uint32 onRules, uint32 onState) = _tally(vote.proposal, _state(vote));
        if (onRules > entry.approvals) entry.approvals = onRules;
        bool ratifies = entry.phase == Phase.Proposed && onRules >= current.threshold;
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
        // slither-disable-start incorrect-equality
        if (
            entry.phase == Phase.Ratified && onState >= current.threshold
                && IGoverned(deciding).records() == vote.records
        ) {
            entry.phase = Phase.Carrying;
            entry.pending = vote.carried;
        }
        // slither-disable-end incorrect-equality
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

    function _note(Vote calldata vote, address account) private {
        Approval storage approval = _approvals[vote.proposal][account];
        bool isRepeated = _counts(approval, vote.party) && approval.state == _state(vote);
        bool isTaken = approval.party != vote.party && _counts(approval, approval.party)
            && IGoverned(_deciding(vote.proposal)).accountOf(approval.party) == account;
        if (isRepeated || isTaken) revert AlreadyApproved(vote.party, account);
        // forge-lint: disable-next-line(unsafe-typecast)
        approval.lapsesAt = uint64(block.timestamp + LIFETIME);
        (approval.party, approval.state) = (vote.party, _state(vote));
        emit Approved(vote.proposal, vote.party, account, vote.records, vote.carried);
    }

    /// @dev How many parties have an approval that counts, and how many of those name `state`.
    function _tally(address proposal, bytes32 state) private view returns (uint32 onRules, uint32 onState) {
        uint256[] storage parties = _electorates[_deciding(proposal)];
        for (uint256 i = 0; i < parties.length; ++i) {
            Approval storage approval = _approvalOf(proposal, parties[i]);
            if (!_counts(approval, parties[i])) continue;
            ++onRules;
            if (approval.state == state) ++onState;
        }
    }

    /// @dev That of the account which the party has now.
    function _approvalOf(address proposal, uint256 party) private view returns (Approval storage) {
        return _approvals[proposal][IGoverned(_deciding(proposal)).accountOf(party)];
    }

    function _counts(Approval storage approval, uint256 party) private view returns (bool) {
        // forge-lint: disable-next-line(block-timestamp)
        return approval.party == party && block.timestamp < approval.lapsesAt;
    }

    /// @dev An amendment is decided under the rules that it would replace.
    function _deciding(address proposal) private view returns (address) {
        address predecessor = _proposals[proposal].predecessor;
        return predecessor == address(0) ? proposal : predecessor;
    }

    function _state(Vote calldata vote) private pure returns (bytes32) {
        return keccak256(abi.encode(vote.records, vote.carried));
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
