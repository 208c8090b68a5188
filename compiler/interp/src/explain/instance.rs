//! Explains an instance by the clauses of its type.

use std::rc::Rc;

use eflintc_model::expr::{ExprKind, VarId};
use eflintc_model::logic::Aspect;
use eflintc_model::{Change, ClauseRole, Instance, Kind, Row, Test};

use super::{Claim, Explainer, Found, Node, Question, Site, remark};
use crate::engine::{Fault, with_stack};

/// Ways of deriving an instance that are tried, in search of one that is not circular.
pub(super) const MOST_WITNESSES: usize = 64;

type Reasons = Result<Option<Vec<Rc<Node>>>, Fault>;

impl<'a> Explainer<'a> {
    fn passes(&mut self, test: Test, instance: &Instance) -> Result<bool, Fault> {
        self.spec
            .predicate(test, instance.ty)
            .map_or(Ok(false), |predicate| self.interpreter.engine.contains(predicate, &instance.row))
    }

    pub(super) fn instance(&mut self, test: Test, instance: &Instance) -> Found {
        let key = (test, instance.clone());
        if let Some(done) = self.done.get(&key) {
            return Ok(Some(done.clone()));
        }
        let truth = self.passes(test, instance)?;
        let verdict = match (test, truth) {
            (Test::Holds, true) => "holds",
            (Test::Holds, false) => "does not hold",
            (Test::Enabled, true) => "is enabled",
            (Test::Enabled, false) => "is not enabled",
            (Test::Violated, true) => "is violated",
            (Test::Violated, false) => "is not violated",
        };
        let (text, claim) = (
            format!("{} {verdict}", self.printer().short(instance)),
            Claim::Test { test, instance: instance.clone(), truth },
        );
        let is_proof = test == Test::Holds && truth;
        if self.path.contains(&key) || is_proof && self.circular.contains(instance) {
            return if is_proof { Ok(None) } else { self.node(format!("{text} (see above)"), claim, None, Vec::new()) };
        }
        let is_derived =
            self.spec[instance.ty].clauses.iter().any(|clause| !matches!(clause.role, ClauseRole::Effect(_)));
        if is_derived && (self.path.len() >= self.detail.depth || self.detail.lines == 0) {
            return self.node(format!("{text} (not followed further)"), claim, None, Vec::new());
        }
        self.path.push(key.clone());
        let because = with_stack(|| match test {
            Test::Holds => self.holds(instance, truth),
            Test::Enabled => self.enabled(instance, truth),
            Test::Violated => self.violated(instance, truth),
        });
        self.path.pop();
        let Some(because) = because? else {
            self.circular.extend(is_proof.then(|| instance.clone()));
            return Ok(None);
        };
        self.circular.clear();
        Ok(self.node(text, claim, None, because)?.inspect(|node| _ = self.done.insert(key, node.clone())))
    }

    /// The clauses of the instance's type that have `role`, with its fields filled in.
    fn sites(&self, instance: &Instance, role: ClauseRole) -> Vec<Site<'a>> {
        let ty = &self.spec[instance.ty];
        let rows = || {
            ty.fields()
                .iter()
                .map(|field| Row::from_slice(&instance.row[field.columns.clone()]))
                .chain(ty.primitive().map(|_| instance.row.clone()))
        };
        let clauses = ty.clauses.iter().enumerate().filter(|(_, clause)| clause.role == role);
        clauses
            .map(|(position, clause)| Site {
                cited: Some((instance.ty, position)),
                clause,
                bindings: (0..clause.parameters).map(VarId).zip(rows()).collect(),
            })
            .collect()
    }

    /// The clauses with `role` whose condition is `truth`: all of them, or only the first.
    fn clauses(&mut self, instance: &Instance, role: ClauseRole, truth: bool, only_first: bool) -> Reasons {
        let mut reasons = Vec::new();
        for site in self.sites(instance, role) {
            if self.is_met(&site)? == truth {
                match self.clause(&site)? {
                    Some(reason) if only_first => return Ok(Some(vec![reason])),
                    Some(reason) => reasons.push(reason),
                    None if truth && !only_first => return Ok(None),
                    None => {}
                }
            }
        }
        Ok(Some(reasons))
    }

    fn stated(&mut self, instance: &Instance, change: Change) -> Found {
        let origin = self.interpreter.origins.get(instance).copied();
        let what = match (change, origin) {
            (Change::Obfuscate, None) => "it has not been stated",
            (Change::Obfuscate, _) => "it was unstated",
            (Change::Terminate, _) => "it was stated false",
            (Change::Create, _) => "it was stated true",
        };
        let by = match origin {
            _ if self.interpreter.is_input(instance) => " by the input".into(),
            Some(origin) => origin
                .span
                .map_or_else(|| format!(" in step {}", origin.step), |span| format!(" by {}", self.quoted(span))),
            None if change == Change::Obfuscate => String::new(),
            None => " from the start".into(),
        };
        self.node(
            format!("{what}{by}"),
            Claim::Stated { instance: instance.clone(), change, origin },
            origin.and_then(|origin| origin.span),
            Vec::new(),
        )
    }

    fn invalidity(&mut self, instance: &Instance) -> Reasons {
        let (spec, ty) = (self.spec, &self.spec[instance.ty]);
        if let Some((leaf, &value)) =
            ty.leaves.iter().zip(&instance.row).find(|(leaf, value)| !spec.in_domain(leaf.ty, &[**value]))
        {
            let text =
                format!("{} is not a value of `{}`", self.printer().value(leaf.primitive, value), spec[leaf.ty].name);
            return Ok(Some(vec![remark(text, spec[leaf.ty].span)]));
        }
        if !ty.filtered || self.interpreter.engine.contains(Aspect::Valid.of(instance.ty), &instance.row)? {
            return Ok(None);
        }
        for field in ty.fields() {
            if let Some(inner) = self.invalidity(&Instance::new(field.ty, &instance.row[field.columns.clone()]))? {
                return Ok(Some(inner));
            }
        }
        self.clauses(instance, ClauseRole::Where, false, true)
    }

    /// The fields that `Holds when` needs to hold, because their types are infinite.
    fn reached_through(&self, instance: &Instance) -> Vec<Instance> {
        let ty = &self.spec[instance.ty];
        let fields = ty.fields().iter().filter(|field| !self.spec[field.ty].finite && !ty.is_tested());
        fields.map(|field| Instance::new(field.ty, &instance.row[field.columns.clone()])).collect()
    }

    fn holds(&mut self, instance: &Instance, truth: bool) -> Reasons {
        let (ty, change) = (&self.spec[instance.ty], self.interpreter.engine.stated(instance));
        if let Some(invalid) = self.invalidity(instance)? {
            return Ok(Some(invalid));
        } else if change != Change::Obfuscate {
            return Ok(Some(self.stated(instance, change)?.into_iter().collect()));
        } else if !truth {
            return self.not_derived(instance).map(Some);
        }
        let derivation = match ty.holds_by_default() {
            true => Some(vec![remark(format!("this {} holds unless a condition fails", ty.kind.noun()), ty.span)]),
            false => self.derivation(instance)?,
        };
        let conditions = self.clauses(instance, ClauseRole::ConditionedBy, true, false)?;
        Ok(match derivation.zip(conditions) {
            Some((derivation, conditions)) => Some([derivation, conditions].concat()),
            // Nothing above this could take another way round.
            None if !self.path[..self.path.len() - 1]
                .iter()
                .any(|(_, above)| self.spec.recurse_together(above.ty, instance.ty)) =>
            {
                Some(vec![remark("its rules contradict themselves, so they are read as defaults", ty.span)])
            }
            None => None,
        })
    }

    fn derivation(&mut self, instance: &Instance) -> Reasons {
        let mut fields = Vec::new();
        for field in self.reached_through(instance) {
            fields.push(if self.passes(Test::Holds, &field)? { self.instance(Test::Holds, &field)? } else { None });
        }
        let ty = &self.spec[instance.ty];
        let ranges_over_itself = ty.primitive().is_some() && !ty.finite && !ty.is_tested();
        if let Some(fields) = fields.into_iter().collect::<Option<Vec<_>>>().filter(|_| !ranges_over_itself)
            && let Some(rule) =
                self.clauses(instance, ClauseRole::HoldsWhen, true, true)?.filter(|rule| !rule.is_empty())
        {
            return Ok(Some([rule, fields].concat()));
        }
        for site in self.sites(instance, ClauseRole::DerivedFrom) {
            let question = Question {
                wanted: &site.clause.free,
                value: Some(&site.clause.body),
                equal_to: Some(&instance.row),
                ..Question::default()
            };
            for witness in self.extend(&site, &question, MOST_WITNESSES)? {
                let Some(because) = self.ranges(&witness, 0)?.zip(self.operand(&witness, &site.clause.body)?) else {
                    continue;
                };
                let (span, with) = (site.clause.span(), self.shown_bindings(&witness, 0));
                let text = format!(
                    "Derived from {} gives it{}{with}",
                    self.quoted(span),
                    if with.is_empty() { "" } else { " with " }
                );
                let claim = Claim::Yields {
                    clause: site.cited,
                    bindings: witness.bindings,
                    instance: instance.clone(),
                    truth: true,
                };
                return Ok(Some(
                    self.node(text, claim, Some(span), [because.0, because.1].concat())?.into_iter().collect(),
                ));
            }
        }
        Ok(None)
    }

    fn not_derived(&mut self, instance: &Instance) -> Result<Vec<Rc<Node>>, Fault> {
        let (ty, mut reasons) = (&self.spec[instance.ty], Vec::new());
        if ty.open && !ty.holds_by_default() {
            reasons.extend(self.node(
                "it is missing input: its type is open, and nothing is stated of it".into(),
                Claim::Missing(instance.clone()),
                ty.span,
                Vec::new(),
            )?);
        } else if !ty.has_rules() && !ty.holds_by_default() {
            reasons.extend(self.stated(instance, Change::Obfuscate)?);
            reasons.extend(ty.kind.is_act().then(|| remark("it has no `Holds when` clause", ty.span)));
        }
        if ty.has_rules() || ty.holds_by_default() {
            let failed = self.clauses(instance, ClauseRole::ConditionedBy, false, true)?.unwrap_or_default();
            if !failed.is_empty() {
                return Ok([reasons, failed].concat());
            }
        }
        for field in self.reached_through(instance).into_iter().filter(|_| ty.has(ClauseRole::HoldsWhen)) {
            if !self.passes(Test::Holds, &field)? {
                let because = self.instance(Test::Holds, &field)?.into_iter().collect();
                reasons.extend(self.node(
                    format!("`Holds when` reaches only values of `{}` that hold", self.spec[field.ty].name),
                    Claim::Remark,
                    None,
                    because,
                )?);
            }
        }
        if ty.has(ClauseRole::HoldsWhen) && ty.primitive().is_some() && !ty.finite && !ty.is_tested() {
            reasons.push(remark(
                "on a type with endless values, `Holds when` reaches only those that hold already",
                ty.span,
            ));
        }
        reasons.extend(self.clauses(instance, ClauseRole::HoldsWhen, false, false)?.unwrap_or_default());
        for site in self.sites(instance, ClauseRole::DerivedFrom) {
            let (span, mut because) = (site.clause.span(), Vec::new());
            if let ExprKind::When(value, condition) = &site.clause.body.kind {
                let question = Question {
                    wanted: &site.clause.free,
                    value: Some(value),
                    equal_to: Some(&instance.row),
                    ..Question::default()
                };
                for candidate in self.extend(&site, &question, self.detail.examples)? {
                    because.extend(self.example(&candidate, 0, condition)?);
                }
            }
            let claim =
                Claim::Yields { clause: site.cited, bindings: Vec::new(), instance: instance.clone(), truth: false };
            reasons.extend(self.node(
                format!("Derived from {} does not give it", self.quoted(span)),
                claim,
                Some(span),
                because,
            )?);
        }
        Ok(reasons)
    }

    fn enabled(&mut self, instance: &Instance, truth: bool) -> Reasons {
        let holds = self.passes(Test::Holds, instance)?;
        // Its own line would only repeat that of the act.
        let Some(mut reasons) = (if holds && !truth { Some(Vec::new()) } else { self.holds(instance, holds)? }) else {
            return Ok(None);
        };
        if holds && self.interpreter.engine.stated(instance) == Change::Create {
            let Some(conditions) = self.clauses(instance, ClauseRole::ConditionedBy, truth, !truth)? else {
                return Ok(None);
            };
            reasons.extend(conditions);
        }
        if holds && (truth || reasons.is_empty()) && self.spec[instance.ty].kind.is_transition() {
            let mut shown = 0;
            let targets = match self.interpreter.transitions.targets(&mut self.interpreter.engine, instance) {
                Err(Fault::Overflow(span, _)) => {
                    reasons.push(remark("it synchronises with an integer beyond 64 bits", span));
                    Vec::new()
                }
                targets => targets?,
            };
            for (_, target) in targets {
                if shown < self.detail.examples && self.passes(Test::Enabled, &target)? == truth {
                    let because = self.instance(Test::Enabled, &target)?.into_iter().collect();
                    reasons.extend(self.node(
                        format!("it synchronises with {}", self.printer().short(&target)),
                        Claim::Remark,
                        None,
                        because,
                    )?);
                    shown += 1;
                }
            }
        }
        Ok(Some(reasons))
    }

    fn violated(&mut self, instance: &Instance, truth: bool) -> Reasons {
        let holds = self.passes(Test::Holds, instance)?;
        if self.spec[instance.ty].kind == Kind::Invariant {
            return self.holds(instance, holds);
        }
        let Some(mut reasons) =
            (if holds { self.clauses(instance, ClauseRole::ViolatedWhen, truth, truth)? } else { Some(Vec::new()) })
        else {
            return Ok(None);
        };
        if truth || !holds {
            let Some(held) = self.instance(Test::Holds, instance)? else { return Ok(None) };
            reasons.push(held);
        }
        Ok(Some(reasons))
    }
}
