//! The part of the ABI that all agreements share, and that of the fixed contracts.

use alloy::primitives::{Address, B256, Bytes, U256};
use alloy::sol_types::{Eip712Domain, SolStruct as _, eip712_domain};

alloy::sol! {
    #![sol(all_derives)]

    /// `operation` is 0 to create, 1 to terminate, 2 to obfuscate and 3 to trigger.
    struct Phrase {
        uint8 operation;
        uint256 kind;
        int256[] values;
    }

    struct Binding {
        uint256 party;
        address account;
    }

    struct Approval {
        address signer;
        uint256 nonce;
        uint256 deadline;
        bytes signature;
    }

    /// What an approval signs.
    struct Step {
        address agreement;
        Phrase[] phrases;
        address signer;
        uint256 nonce;
        uint256 deadline;
    }

    /// The record of a contract that has no `load`.
    event Recorded(bytes record);

    interface IAgreement {
        function perform(Phrase[] phrases) external;
        function load(uint256 sequence, bytes record, Binding[] bindings, Phrase[] facts) external;
        function open() external;
        function moveAccount(uint256 party, address account) external;
        function accountOf(uint256 party) external view returns (address);
        function status() external view returns (bool isOpen, uint256 records, uint256 loads, address loader, uint256 deployedAt);
        function registry() external view returns (address);
        function RELAY() external view returns (address);
        function escrowOf(address token) external view returns (uint256);
        function creditOf(address token, address account) external view returns (uint256);
        function withdrawCredit(address token, address account) external;
        function withdrawCreditTo(address token, address to) external;
        function openCase(bytes record, Binding[] bindings, Phrase[] facts) external returns (address);

        event Stated(uint256 serial, uint8 operation, string fact, int256[] values);
        event AccountMoved(uint256 serial, uint256 indexed party, address account);
        event ActionViolation(uint256 serial, uint256 indexed party, string act, int256[] values);
        event DutyViolation(uint256 serial, uint256 indexed party, string duty, int256[] values);
        event InvariantViolation(uint256 serial, string invariant);
        event Bound(uint256 indexed party, address account);
        event Loaded(uint256 sequence, bytes record, Phrase[] facts);
        event Opened();
        event Closed();
        event Named(uint256 indexed number, string text);
        event Reported(uint256 serial);
        event MoneyDeposited(uint256 serial, address indexed token, address indexed from, uint256 amount);
        event MoneyPaid(uint256 serial, address indexed token, address indexed from, address indexed to, uint256 amount);
        event MoneyCredited(uint256 serial, address indexed token, address indexed to, uint256 amount);
        event CreditWithdrawn(address indexed token, address indexed account, address to, uint256 amount);
        event TokenBound(address indexed token, uint8 decimals);
        event MoneyHandedOver(address indexed token, address to, uint256 amount);
        event MoneyInherited(address indexed token, uint256 escrow);
        event CaseOpened(address indexed agreement);

        error NotOpen();
        error NotLoading();
        error Unauthorized(uint256 party, address caller);
        error InvalidAccount(uint256 party);
        error UnknownPhrase();
        error OutOfDomain(string kind, int256 value);
        error NotValid(string kind, int256[] values);
        error NotEnabled(string kind, int256[] values);
        error MissingInput(string kind, int256[] values);
        error Conflict(string kind);
        error BoundExceeded(string kind);
        error Overflow();
        error InvalidName();
        error NothingToReport(string kind, int256[] values);
    }

    /// The errors of an agreement that has tokens.
    interface IMoney {
        error InvalidToken(address token);
        error UnconfirmedAccount(uint256 party);
        error NegativeAmount(int256 amount);
        error WrongValue(uint256 expected);
        error EscrowTooLow(address token, uint256 escrow);
        error TransferFailed(address token, address from, address to);
        error InexactTransfer(address token);
        error NothingToWithdraw(address token, address account);
        error ReentrancyGuardReentrantCall();
    }

    interface IToken {
        function decimals() external view returns (uint8);
        function balanceOf(address owner) external view returns (uint256);
        function allowance(address owner, address spender) external view returns (uint256);
        function approve(address spender, uint256 amount) external;

        event Transfer(address indexed from, address indexed to, uint256 amount);
    }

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
        address agreement;
        address predecessor;
        address successor;
        bytes32 codeHash;
        bytes32 content;
        bytes32 pending;
    }

    struct Load {
        bytes record;
        Binding[] bindings;
        Phrase[] facts;
        bytes32 rest;
    }

    struct Ballot {
        address proposal;
        uint256 party;
        uint256 records;
        bytes32 carried;
    }

    /// What a party signs for a ballot.
    struct Vote {
        address proposal;
        uint256 party;
        uint256 records;
        bytes32 carried;
        uint256 deadline;
    }

    interface IRegistry {
        function get(address proposal) external view returns (Proposal memory);
        function electorate(address proposal) external view returns (uint256[] memory);
        function approved(Ballot ballot) external view returns (bool rules, bool state);
        function propose(address predecessor, bytes creation, bytes32 content, uint256[] parties, uint32 threshold) external returns (address);
        function load(address proposal, Load next) external;
        function approve(Ballot ballot) external;
        function approveFor(Ballot ballot, address signer, uint256 deadline, bytes signature) external;
        function abandon(address proposal) external;
        function countersign(address proposal, uint256 party, uint256 blockNumber, bytes32 digest) external;
        function countersigned(address agreement, uint256 blockNumber, address account) external view returns (bytes32);

        event Proposed(address indexed agreement, address indexed proposal, address predecessor, bytes32 codeHash, bytes32 content);

        error WrongPhase(address proposal, Phase phase);
        error InvalidElectorate();
        error CreationFailed();
        error WrongLoad();
        error NotAParty(uint256 party, address account);
        error AlreadyApproved(uint256 party, address account);
        error TooEarly();
    }

    /// The registry's account of the voting. That of the first release has no withdrawals or lifetime.
    interface IVoting {
        function withdraw(address proposal) external;
        function LIFETIME() external view returns (uint256);

        event Approved(address indexed proposal, uint256 party, address account, uint256 records, bytes32 carried);
        event Withdrawn(address indexed proposal, address account);
        event Ratified(address indexed proposal);
    }

    interface IRelay {
        function relay(address agreement, Phrase[] phrases, Approval[] approvals) external;

        error InvalidSignature(address signer);
        error Expired(address signer, uint256 deadline);
        error NonceUsed(address signer, uint256 nonce);
    }
}

impl Phrase {
    /// As the first phrase of a step, this makes it revert rather than be a violation.
    pub fn compliant_only() -> Self {
        Self { operation: 0, kind: U256::MAX, values: Vec::new() }
    }
}

impl Step {
    pub(crate) fn domain(chain_id: u64, relay: Address) -> Eip712Domain {
        eip712_domain! { name: "eflintc relay", version: "1", chain_id: chain_id, verifying_contract: relay, }
    }

    /// The EIP-712 hash for the relay at `relay`.
    pub fn digest(&self, chain_id: u64, relay: Address) -> B256 {
        self.eip712_signing_hash(&Self::domain(chain_id, relay))
    }

    pub fn approved(&self, signature: Bytes) -> Approval {
        Approval { signer: self.signer, nonce: self.nonce, deadline: self.deadline, signature }
    }
}

impl Vote {
    pub(crate) fn domain(chain_id: u64, registry: Address) -> Eip712Domain {
        eip712_domain! { name: "eflintc registry", version: "1", chain_id: chain_id, verifying_contract: registry, }
    }

    /// The EIP-712 hash for the registry at `registry`.
    pub fn digest(&self, chain_id: u64, registry: Address) -> B256 {
        self.eip712_signing_hash(&Self::domain(chain_id, registry))
    }

    pub fn ballot(&self) -> Ballot {
        Ballot { proposal: self.proposal, party: self.party, records: self.records, carried: self.carried }
    }
}
