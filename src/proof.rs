//! Proving that an agreement keeps its promises, and remembering which warnings that answers.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use alloy::primitives::keccak256;
use eflintc_driver::{Error, Jam, Result, Stage, Terms};
use eflintc_ledger::Agreement;
use eflintc_model::expr::{Clause, Expr, ExprKind};
use eflintc_model::{Change, Kind, Program, TypeId};
use eflintc_prover::{Claim, Effort, Finding, Prover, Solver, Subject, Verdict};
use eflintc_solidity::{AbiMap, GENERATOR_REVISION};
use eflintc_syntax::{Diagnostic, FileId, Span};
use eflintc_toolchain::{Tools, Z3Session, write_whole};

/// An agreement with what is to be proved of it.
///
/// ```
/// use eflintc::{Effort, Proof, Selection, Tools, Verdict};
///
/// let agreement = Selection::of(["examples/commission/commission.eflint"]).load()?.agreement;
/// let proof = Proof::prepare(agreement, &["Exists fee: fee < 0".into()])?;
/// let effort = Effort { time: std::time::Duration::from_secs(600), depth: 4 };
/// let proved = proof.run(effort, &Tools::default())?;
/// assert!(proved.assertions.iter().all(|assertion| assertion.finding.verdict == Verdict::Valid));
/// # Ok::<(), eflintc::Error>(())
/// ```
pub struct Proof {
    pub agreement: Agreement,
    stage: Stage,
    terms: Terms,
    /// Or why there is no contract.
    map: Result<AbiMap, String>,
    asked: Vec<(String, Option<Span>, Claim)>,
    identity: String,
}

#[derive(Clone, Debug)]
pub struct Assertion {
    pub name: String,
    /// Where an `Invariant` is declared.
    pub span: Option<Span>,
    pub finding: Finding,
}

#[derive(Clone, Debug)]
pub struct Proved {
    pub assertions: Vec<Assertion>,
    /// What every verdict rests on, as sentences.
    pub assumptions: Vec<String>,
}

struct Z3(Z3Session);

impl Solver for Z3 {
    fn run(&mut self, commands: &str, limit: Duration) -> Result<Option<String>> {
        self.0.run(commands, limit)
    }
}

/// A hash of all that a proof depends on.
fn identity(Agreement { program, manifest, .. }: &Agreement, stage: &Stage) -> String {
    let files = (0..).map(FileId).zip(program.sources.files());
    let own = files.filter(|(id, _)| manifest.owns(*id) || manifest.span(0..0).is_some_and(|span| span.file == *id));
    let texts = Vec::from_iter(own.map(|(_, file)| &file.text));
    let opening =
        Vec::from_iter(stage.last.iter().map(|(change, fact)| (change.sign(), program.printer().typed(fact))));
    format!("{:x}", keccak256(format!("{:?}", (env!("CARGO_PKG_VERSION"), GENERATOR_REVISION, texts, opening))))
}

/// Has the causes of jamming that were ruled out. If it is lost, the warnings come back.
fn kept_at(identity: &str, tools: &Tools) -> PathBuf {
    tools.cache.join("proofs").join(format!("{identity}.json"))
}

/// What one party can do to the others, less what a [`Proof`] with the same cache has ruled out.
pub fn hazards(agreement: &Agreement, stage: &Stage, map: &AbiMap, tools: &Tools) -> Result<Vec<Diagnostic>> {
    let kept = std::fs::read(kept_at(&identity(agreement, stage), tools)).ok();
    let ruled_out: BTreeSet<Jam> = kept.and_then(|kept| serde_json::from_slice(&kept).ok()).unwrap_or_default();
    Ok(agreement.terms(stage)?.hazards_besides(&stage.spec, &map.rooms(&stage.spec), &ruled_out))
}

/// A mistyped value would make a condition false, and that would look like a proof.
fn stray_value(program: &Program, query: &Clause) -> Option<Diagnostic> {
    let mut stray = None;
    query.body.walk(&mut |expr| {
        let (ExprKind::Build(operands), Some(id)) = (&expr.kind, expr.ty.instance()) else { return };
        let ty = &program.spec()[id];
        if let [Expr { kind: ExprKind::Literal(value), .. }] = operands[..]
            && ty.values().is_some_and(|values| !values.contains(value))
        {
            let message = format!("{} is not a value of `{}`", program.printer().value_of(id, value), ty.name);
            stray.get_or_insert(Diagnostic::error(expr.span, message));
        }
    });
    stray
}

impl Proof {
    /// Besides its invariants, each condition in `never` is to be shown never true.
    pub fn prepare(mut agreement: Agreement, never: &[String]) -> Result<Self> {
        let stage = agreement.last_stage().map_err(|error| error.within(&agreement.program.sources))?;
        let identity = identity(&agreement, &stage);
        let invariants = stage.spec.types().filter(|(_, ty)| ty.kind == Kind::Invariant);
        let mut asked = Vec::from_iter(invariants.map(|(id, ty)| (ty.name.to_string(), ty.span, Claim::Invariant(id))));
        for text in never {
            let (query, negated) = agreement.program.goal(text)?;
            if let Some(error) = stray_value(&agreement.program, &query) {
                return Err(Error::from(error).within(&agreement.program.sources));
            }
            asked.push((format!("never {text}"), None, Claim::Never { query: query.into(), negated }));
        }
        let located = |error: Error| error.within(&agreement.program.sources);
        let terms = agreement.terms(&stage).map_err(located)?;
        let map =
            agreement.generate(&stage, None).map(|contract| contract.map).map_err(|error| located(error).to_string());
        Ok(Self { agreement, stage, terms, map, asked, identity })
    }

    /// The variables that make a claim empty, which would look like a proof.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let clauses = self.asked.iter().flat_map(|(_, _, claim)| match claim {
            Claim::Invariant(ty) => &self.stage.spec[*ty].clauses[..],
            Claim::Never { query, .. } => std::slice::from_ref(&**query),
            _ => &[],
        });
        clauses.filter_map(|clause| self.empty_variable(clause)).collect()
    }

    /// One that is a value of an instance, and ranges over a type of which nothing ever holds.
    fn empty_variable(&self, clause: &Clause) -> Option<Diagnostic> {
        let (spec, mut found) = (&self.stage.spec, None);
        clause.body.walk(&mut |expr| {
            let (ExprKind::Build(fields), Some(whole)) = (&expr.kind, expr.ty.instance()) else { return };
            for field in fields {
                let ExprKind::Variable(id) = field.kind else { continue };
                let variable = &clause.variables[id.0];
                if id.0 >= clause.parameters && !self.can_hold(variable.ty) {
                    found.get_or_insert((variable, &spec[whole].name, field.span));
                }
            }
        });
        let (variable, whole, span) = found?;
        let message = format!(
            "`{}` ranges over each `{}` that holds and none ever does, so this says nothing about `{whole}`",
            variable.name, spec[variable.ty].name
        );
        Some(Diagnostic::warning(span, message).with_help(format!("go through its instances: `(Exists {whole}: …)`")))
    }

    fn can_hold(&self, id: TypeId) -> bool {
        let (spec, ty) = (&self.stage.spec, &self.stage.spec[id]);
        let mut effects = spec.types().flat_map(|(act, _)| &spec.logic.transition(act).effects);
        let is_stated = self.terms.access.statable.contains(&id)
            || self.terms.clock.is_some_and(|clock| clock.fact == id)
            || self.stage.last.iter().any(|(_, fact)| fact.ty == id)
            || effects.any(|(change, effect)| (*change, effect.ty) == (Change::Create, id));
        ty.finite || ty.has_rules() || ty.holds_by_default() || is_stated
    }

    /// `effort` is for each assertion.
    pub fn run(&self, effort: Effort, tools: &Tools) -> Result<Proved> {
        let Self { stage, terms, .. } = self;
        let rooms = self.map.as_ref().map(|map| map.rooms(&stage.spec)).unwrap_or_default();
        let subject = Subject {
            spec: &stage.spec,
            terms,
            sources: &self.agreement.program.sources,
            opening: &stage.last,
            rooms: &rooms,
        };
        let mut z3 = Z3(tools.z3()?.session());
        let mut prover = Prover::new(subject, &mut z3, effort)?;
        let (has_escrow, mut assumptions) = (prover.has_escrow(), prover.assumptions());
        assumptions.extend(
            self.map
                .as_ref()
                .err()
                .map(|why| format!("It is about the rules alone, since they give no contract: {why}")),
        );
        let mut prove = |name: &str, span: Option<Span>, claim: &Claim| {
            let finding =
                tools.during(&format!("Proving {}", name.replace(char::is_control, " ")), || prover.prove(claim))?;
            Ok(Assertion { name: name.to_owned(), span, finding })
        };
        let mut assertions =
            self.asked.iter().map(|(name, span, claim)| prove(name, *span, claim)).collect::<Result<Vec<_>>>()?;
        let mut ruled_out = BTreeSet::new();
        let built_in = [
            (Jam::Uncovered, "escrow-covers-payouts", Claim::Covered),
            (Jam::Overflow, "no-overflow", Claim::NoOverflow),
        ];
        for (jam, name, claim) in built_in.into_iter().skip(usize::from(!has_escrow)) {
            let assertion = prove(name, None, &claim)?;
            ruled_out.extend((assertion.finding.verdict == Verdict::Valid).then_some(jam));
            assertions.push(assertion);
        }
        assertions.push(self.jamming(&mut ruled_out, &mut prove)?);
        assertions.extend(has_escrow.then(|| prove("escrow-can-be-emptied", None, &Claim::Emptiable)).transpose()?);
        // A cache that cannot be written only means that the warnings stay.
        let _ = write_whole(&kept_at(&self.identity, tools), serde_json::json!(ruled_out).to_string());
        Ok(Proved { assertions, assumptions })
    }

    /// Tries each cause that is not yet `ruled_out`, and gives the worst finding.
    fn jamming(
        &self,
        ruled_out: &mut BTreeSet<Jam>,
        prove: &mut impl FnMut(&str, Option<Span>, &Claim) -> Result<Assertion>,
    ) -> Result<Assertion> {
        const NAME: &str = "no-jamming";
        let reason = "the rules give no contract; `eflintc build` says why".into();
        let without_contract = Verdict::Unknown { reason, depth: None };
        let verdict = if self.map.is_ok() { Verdict::Valid } else { without_contract };
        let mut worst = Assertion { name: NAME.into(), span: None, finding: verdict.into() };
        for jam in Jam::ALL.into_iter().filter(|_| self.map.is_ok()) {
            let assertion =
                (!ruled_out.contains(&jam)).then(|| prove(NAME, None, &Claim::Unjammed(jam))).transpose()?;
            match assertion.filter(|assertion| assertion.finding.verdict != Verdict::Valid) {
                None => _ = ruled_out.insert(jam),
                Some(_) if matches!(worst.finding.verdict, Verdict::Invalid { .. }) => {}
                Some(assertion) => worst = assertion,
            }
        }
        Ok(worst)
    }
}
