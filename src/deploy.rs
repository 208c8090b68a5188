//! Putting an agreement on a ledger, or proposing an amendment to one that is there.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;
use eflintc_driver::manifest::NATIVE;
use eflintc_driver::{Edition, Error, OpenTypes, Result, Stage};
use eflintc_ledger::live::{AsWallet, History, Journal, Ledger, Plan, Preview, Version, Voters};
use eflintc_ledger::money::COIN;
use eflintc_ledger::{Agreement, Build};
use eflintc_solidity::{AbiMap, Column, RECORDER};
use eflintc_syntax::Diagnostic;
use eflintc_toolchain::Compiler;

/// The accounts and shared contracts of a deployment. They outrank those of the manifest.
#[derive(Clone, Debug, Default)]
pub struct Accounts {
    /// By the name of the party.
    pub parties: Vec<(String, Address)>,
    /// By the name of the token. [`COIN`](crate::COIN) stands for the chain's coin.
    pub tokens: Vec<(String, Address)>,
    pub recorder: Option<Address>,
    /// A relay or registry to use, instead of deploying one.
    pub relay: Option<Address>,
    pub registry: Option<Address>,
}

/// A compiled agreement with its accounts, before any transaction is sent.
///
/// ```
/// use eflintc::ledger::{AuditOptions, Fees, Ledger, Sender, audit};
/// use eflintc::{Accounts, Deployment, Limits, Selection, Tools};
/// # use eflintc_test_chain::{Anvil, account};
/// # let anvil = Anvil::spawn(&Tools::default(), &[])?;
/// # let (node, key, ines, joop) = (anvil.node()?, account(0), account(1).address(), account(2).address());
/// # node.request::<serde_json::Value>("anvil_setBalance", serde_json::json!([key.address(), "0xffffffffffffffff"]))?;
///
/// let agreement = Selection::of(["examples/tenancy/tenancy.eflint"]).load()?.agreement;
/// let ledger = Ledger::new(node, Tools::default(), Limits::default())?;
/// let accounts = Accounts { parties: vec![("Ines".into(), ines), ("Joop".into(), joop)], ..Accounts::default() };
/// let deployment = Deployment::first(agreement, &accounts, key.address(), &ledger)?;
/// deployment.check(false)?;
/// let deployed = deployment.carry_out(&Sender { ledger: &ledger, key, fees: Fees::default() }, |_| Ok(()))?;
/// assert!(audit(&ledger, deployed.address, &AuditOptions::default())?.consistent);
/// # Ok::<(), eflintc::Error>(())
/// ```
pub struct Deployment {
    pub agreement: Agreement,
    pub build: Build,
    /// What its parties should know first. They point into the sources of `agreement`.
    pub warnings: Vec<Diagnostic>,
    pub amendment: Option<Amendment>,
    stage: Stage,
    /// Those that go on its record, and all that it opens with.
    given: BTreeMap<u128, Address>,
    opening: BTreeMap<u128, Address>,
    relay: Option<Address>,
    registry: Option<Address>,
}

/// How a deployment follows on the interpretation in force.
pub struct Amendment {
    pub predecessor: Address,
    pub migration: Option<String>,
    pub preview: Preview,
    voters: Voters,
}

#[derive(Clone, Copy, Debug)]
pub struct Deployed {
    pub address: Address,
    /// For a proposal.
    pub registry: Option<Address>,
    pub gas: u64,
}

/// A mixed-case address has to have the right checksum. A wrong text is not shown: it may be a key.
pub fn parse_address(text: &str) -> Result<Address> {
    let (text, digits) = (text.trim(), text.trim().trim_start_matches("0x"));
    let parsed: Address = text.parse().map_err(|_| Error::refused("an address is `0x` and 40 hexadecimal digits"))?;
    let is_mixed =
        digits.contains(|c: char| c.is_ascii_lowercase()) && digits.contains(|c: char| c.is_ascii_uppercase());
    if is_mixed && !parsed.to_checksum(None).ends_with(digits) {
        return Err(Error::refused(format!("the address {text} has a wrong checksum, so it is probably mistyped")));
    }
    Ok(parsed)
}

/// The address of a token, or `native` for the chain's coin.
pub fn parse_token(text: &str) -> Result<Address> {
    if text.trim() == NATIVE { Ok(COIN) } else { parse_address(text) }
}

/// The number of the party with this name.
pub fn party_of(map: &AbiMap, name: &str) -> Result<u128> {
    let unknown = Diagnostic::error(None, format!("the agreement has no party {name:?}"));
    map.party(name).ok_or_else(|| unknown.suggesting(name, map.names.iter().map(String::as_str)).into())
}

impl Accounts {
    /// These, and the manifest's for the parties that `want` them.
    pub(crate) fn numbered(
        &self,
        agreement: &Agreement,
        map: &AbiMap,
        want: impl Fn(u128) -> bool,
    ) -> Result<BTreeMap<u128, Address>> {
        let (manifest, mut accounts) = (&agreement.manifest, BTreeMap::new());
        for (name, account) in &manifest.parties {
            accounts.insert(party_of(map, name.get_ref())?, parse_address(account.get_ref())?);
        }
        if let Some(recorder) = &manifest.access.recorder {
            accounts.insert(RECORDER, parse_address(recorder.get_ref())?);
        }
        for (number, token) in map.numbered_tokens() {
            accounts.extend(
                manifest.token_address(&token.name).map(parse_token).transpose()?.map(|address| (number, address)),
            );
        }
        accounts.retain(|&party, _| want(party));
        for (name, address) in &self.tokens {
            let unknown = Diagnostic::error(None, format!("the manifest has no token {name:?}"));
            let number = map
                .token_number(name)
                .ok_or_else(|| unknown.suggesting(name, map.tokens.iter().map(|token| &*token.name)))?;
            accounts.insert(number, *address);
        }
        for (name, account) in &self.parties {
            accounts.insert(party_of(map, name)?, *account);
        }
        accounts.extend(self.recorder.map(|account| (RECORDER, account)));
        if let Some(&party) = accounts.keys().find(|&&party| map.open_name(party).is_some() && !map.has_open_actors()) {
            return Err(Error::refused(format!("the agreement has no party {:?} that acts", map.party_name(party))));
        }
        for (party, account) in accounts.extract_if(.., |&party, _| map.own_account(party).is_some()) {
            if map.own_account(party) != Some(account.into_array()) {
                return Err(Error::refused(format!(
                    "{} is that account's own name, so it cannot have another",
                    map.party_name(party)
                )));
            }
        }
        Ok(accounts)
    }
}

impl Deployment {
    /// A first interpretation. `deployer` is the recorder, unless another is given.
    pub fn first(agreement: Agreement, accounts: &Accounts, deployer: Address, ledger: &Ledger) -> Result<Self> {
        let stage = agreement.last_stage().map_err(|error| error.within(&agreement.program.sources))?;
        let mut deployment = Self::compile(agreement, stage, accounts, |_, _| true, ledger)?;
        deployment.given.entry(RECORDER).or_insert(deployer);
        let map = &deployment.build.contract.map;
        for (party, _) in deployment
            .given
            .extract_if(.., |&party, _| map.immutable_accounts && party != RECORDER && !map.is_actor(party))
        {
            let message =
                format!("{:?} performs no act, so the contract keeps no account for that party", map.party_name(party));
            deployment.warnings.push(Diagnostic::warning(None, message));
        }
        let steps = &deployment.agreement.program.phrases[deployment.stage.phrases.clone()];
        if let Some(step) = steps.first().filter(|_| deployment.agreement.manifest.edition() == Edition::Second) {
            let warning =
                Diagnostic::warning(step.span, "this scenario is no part of the agreement, so its steps are not taken");
            deployment
                .warnings
                .push(warning.with_help("opening facts belong in a file under `sources` in eflint.toml"));
        }
        deployment.opening = deployment.given.clone();
        ledger.check_tokens(&deployment.build.contract.map, &deployment.opening)?;
        deployment.warnings.extend(deployment.unbound_names());
        Ok(deployment)
    }

    /// A warning about the open names in the rules and the opening state that could act, and have no account.
    fn unbound_names(&self) -> Option<Diagnostic> {
        const MOST_NAMED: usize = 10;
        let (map, spec, symbols) = (&self.build.contract.map, &self.stage.spec, self.agreement.program.symbols());
        let values = self.stage.last.iter().flat_map(|(_, fact)| spec[fact.ty].leaves.iter().zip(&fact.row));
        let open = OpenTypes::of(spec, &self.agreement.manifest);
        let actors = values.filter(|(leaf, _)| open.of_actors.contains(&leaf.ty));
        let has_account = |name: &&str| {
            name.parse::<Address>().is_ok() || map.party(name).is_some_and(|party| self.given.contains_key(&party))
        };
        // A string that no closed type has is one that the rules give to an open type, or compare one with.
        let is_closed =
            |code: i64| map.types.iter().any(|ty| ty.columns.iter().all(Column::is_text) && ty.domain().contains(code));
        let in_rules = map.names.iter().zip(0..).filter(|&(_, code)| map.has_open_actors() && !is_closed(code));
        let names = actors.map(|(_, &symbol)| symbols.text(symbol)).chain(in_rules.map(|(name, _)| name.as_str()));
        let unbound: BTreeSet<&str> = names.filter(|name| !has_account(name)).collect();
        let names: Vec<String> = unbound.iter().take(MOST_NAMED).map(|name| format!("{name:?}")).collect();
        let warning = Diagnostic::warning(
            None,
            format!("the agreement has these names, and they have no account to act from: {}", names.join(", ")),
        );
        let admits = map.types.iter().any(|ty| ty.admits.is_some());
        let warning = if admits {
            warning.with_note("whoever admits one of them chooses its account, and so can act as it")
        } else {
            warning
        };
        (!names.is_empty()).then(|| {
            warning.with_help("give each one with `--party NAME=ADDRESS`, or under `[parties]` in eflint.toml")
        })
    }

    /// A successor of the agreement at `address`. `migration` makes its new facts from the old ones.
    pub fn amending(
        address: Address,
        mut agreement: Agreement,
        migration: Option<String>,
        accounts: &Accounts,
        ledger: &Ledger,
    ) -> Result<Self> {
        let history = History::at(ledger, address, None)?;
        let old = history.version();
        let Some((registry, _)) = old.governed.as_ref().filter(|_| history.has_opened) else {
            return Err(Error::refused("only an agreement that has `[governance]` and is in force can be amended"));
        };
        if agreement.manifest.governance.is_none() {
            return Err(Error::refused(
                "the new interpretation needs `threshold` under `[governance]` in its eflint.toml too",
            ));
        }
        let (stage, _) = Version::prepare(&mut agreement, Some(old), migration.as_deref())?;
        // Whoever has an account keeps it, since the manifest may not know of a move.
        let is_new = |map: &AbiMap, party: u128| {
            old.codec.map.counterpart(map, party).is_none_or(|party| !history.accounts.contains_key(&party))
        };
        let mut deployment = Self::compile(agreement, stage, accounts, is_new, ledger)?;
        deployment.relay = deployment.relay.or(Some(old.record.relay).filter(|relay| !relay.is_zero()));
        deployment.registry = Some(*registry);
        let mut statements = deployment.agreement.program.phrases.iter().flat_map(|phrase| &phrase.statements);
        if let Some(statement) = statements.find(|statement| statement.changes_state()) {
            let warning = Diagnostic::warning(
                statement.span,
                "an amendment starts from the state on the ledger, so its own statements are not applied",
            );
            deployment.warnings.push(warning.with_help("put new facts in the file given with `--migration`"));
        }
        let record = Plan { amends: Some((old.address, migration.clone())), ..deployment.plan() }.record();
        let successor = Version::rebuild(Address::ZERO, 0, record, None, Some(old), ledger.limits)?;
        let (preview, _, carried) = Preview::new(ledger, history.versions.clone(), &successor)?;
        let voters = Voters::of(ledger, &successor, &carried.accounts, Some(old))?;
        deployment.opening = carried.accounts;
        ledger.check_tokens(&deployment.build.contract.map, &deployment.opening)?;
        deployment.amendment = Some(Amendment { predecessor: old.address, migration, preview, voters });
        Ok(deployment)
    }

    fn compile(
        agreement: Agreement,
        stage: Stage,
        accounts: &Accounts,
        want: impl Fn(&AbiMap, u128) -> bool,
        ledger: &Ledger,
    ) -> Result<Self> {
        let located = |error: Error| error.within(&agreement.program.sources);
        // A mistyped party should not have to wait for solc.
        let mut map = agreement.generate(&stage, None).map_err(located)?.map;
        let named = agreement
            .manifest
            .parties
            .keys()
            .map(|name| name.get_ref())
            .chain(accounts.parties.iter().map(|(name, _)| name));
        named.for_each(|name| map.meet(&map.spelling(name)));
        let given = accounts.numbered(&agreement, &map, |party| want(&map, party))?;
        let mut build = agreement.build(&stage, &Compiler::new(ledger.tools.clone())?).map_err(located)?;
        build.contract.map.known = map.known;
        let warnings = crate::hazards(&agreement, &stage, &build.contract.map, &ledger.tools).map_err(located)?;
        let Accounts { relay, registry, .. } = *accounts;
        Ok(Self {
            agreement,
            build,
            warnings,
            amendment: None,
            stage,
            given,
            opening: BTreeMap::new(),
            relay,
            registry,
        })
    }

    fn plan(&self) -> Plan<'_> {
        Plan {
            agreement: &self.agreement,
            stage: &self.stage,
            build: &self.build,
            accounts: self.given.clone(),
            relay: self.relay,
            registry: self.registry,
            amends: self.amendment.as_ref().map(|amendment| (amendment.predecessor, amendment.migration.clone())),
        }
    }

    /// The parties who will vote under it, if it is governed.
    pub fn voters(&self) -> Result<Voters> {
        match &self.amendment {
            Some(amendment) => Ok(amendment.voters.clone()),
            None => Voters::of_first(&self.agreement.manifest, &self.build.contract.map, &self.opening),
        }
    }

    /// Refuses a deployment that could not be used. `accept_gas` allows a step that could need more
    /// gas than a transaction may have.
    pub fn check(&self, accept_gas: bool) -> Result<()> {
        let checked = self
            .plan()
            .check(&self.opening, accept_gas)
            .and_then(|()| self.voters()?.check_threshold(&self.agreement.manifest));
        checked.map_err(|error| error.within(&self.agreement.program.sources))
    }

    /// Sends the transactions. Until `report` has succeeded, doing this again resumes the same
    /// deployment instead of making another.
    pub fn carry_out(
        &self,
        sender: &dyn AsWallet,
        report: impl FnOnce(&Deployed) -> std::io::Result<()>,
    ) -> Result<Deployed> {
        let plan = self.plan();
        let mut journal = Journal::open(sender, &plan.identity())?;
        if journal.is_resumed() {
            (sender.wallet().ledger.tools.progress)(Some("Resuming an interrupted run"));
        }
        let (address, registry) = plan
            .carry_out(&mut journal, &self.voters()?.0)
            .map_err(|error| error.within(&self.agreement.program.sources))?;
        let deployed = Deployed { address, registry, gas: journal.gas };
        report(&deployed)
            .map_err(|error| Error::Environment(format!("cannot report the deployment at {address}: {error}")))?;
        journal.finish();
        Ok(deployed)
    }
}
