//! The part of the ABI that all agreements share, and that of the fixed contracts.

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

    interface IAgreement {
        function perform(Phrase[] phrases) external;
        function load(uint256 sequence, bytes record, Binding[] bindings, Phrase[] facts) external;
        function open() external;
        function appoint(address loader) external;
        function moveAccount(uint256 party, address account) external;
        function accountOf(uint256 party) external view returns (address);
        function status() external view returns (bool isOpen, uint256 records, uint256 loads, address loader, uint256 deployedAt);
        function registry() external view returns (address);

        event Stated(uint256 serial, uint8 operation, string fact, int256[] values);
        event AccountMoved(uint256 serial, uint256 indexed party, address account);
        event ActionViolation(uint256 serial, uint256 indexed party, string act, int256[] values);
        event DutyViolation(uint256 serial, uint256 indexed party, string duty, int256[] values);
        event InvariantViolation(uint256 serial, string invariant);
        event Bound(uint256 indexed party, address account);
        event Loaded(uint256 sequence, bytes record, Phrase[] facts);
        event Opened();
        event Closed();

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
    }

    interface IRelay {
        function relay(address agreement, Phrase[] phrases, Approval[] approvals) external;

        error InvalidSignature(address signer);
        error Expired(address signer, uint256 deadline);
        error NonceUsed(address signer, uint256 nonce);
    }
}

impl Step {
    /// The EIP-712 hash for the relay at `relay`.
    pub fn digest(&self, chain_id: u64, relay: alloy::primitives::Address) -> alloy::primitives::B256 {
        let domain = alloy::sol_types::eip712_domain! { name: "eflintc relay", version: "1", chain_id: chain_id, verifying_contract: relay, };
        alloy::sol_types::SolStruct::eip712_signing_hash(self, &domain)
    }

    pub fn approved(&self, signature: alloy::primitives::Bytes) -> Approval {
        Approval { signer: self.signer, nonce: self.nonce, deadline: self.deadline, signature }
    }
}
