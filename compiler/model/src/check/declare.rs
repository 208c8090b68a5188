//! Takes a block of declarations into the scope. Order inside a block does not matter.

use std::sync::Arc;

use eflintc_syntax::ast::{self, ClauseKind, Declaration, ExprKind, Link, Name, TypeDeclaration};
use eflintc_syntax::{Diagnostic, Limits, Span};
use rustc_hash::FxHashSet;

use super::expression::Typer;
use super::{Report, Scope};
use crate::{Change, ClauseRole, Kind, Primitive, Symbols, Test, Type, TypeId};

/// A type as it was written, kept so that it can be checked again when another type changes.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub name: Arc<str>,
    pub kind: Kind,
    pub span: Option<Span>,
    pub clauses: Vec<ast::Clause>,
    /// How many of the clauses come from the declaration itself; the rest are extensions.
    pub own: usize,
    pub unparsed: bool,
}

pub(super) struct Block {
    pub declared: Vec<TypeId>,
    pub may_change_violations: bool,
}

fn is_domain(clause: &ast::Clause) -> bool {
    matches!(clause.kind, ClauseKind::Primitive(_) | ClauseKind::Values(_) | ClauseKind::Fields(_))
}

fn is_rule(clause: &ast::Clause) -> bool {
    matches!(clause.kind, ClauseKind::Expression(role, _) if role != ClauseRole::Where)
}

impl Scope {
    pub(super) fn predeclared() -> Self {
        let mut scope = Self::default();
        for (name, primitive) in [("int", Primitive::Int), ("string", Primitive::Text), ("actor", Primitive::Text)] {
            let clauses = vec![ast::Clause { kind: ClauseKind::Primitive(primitive), span: Span::default() }];
            scope.define(Declared {
                name: name.into(),
                kind: Kind::Fact,
                span: None,
                clauses,
                own: 1,
                unparsed: false,
            });
        }
        let all: Vec<TypeId> = (0..3).map(TypeId).collect();
        scope.shape(&all, &mut Arc::default(), Limits::default(), &mut Report::default());
        scope
    }

    pub(super) fn declare(
        &mut self,
        mut declarations: Vec<Declaration>,
        symbols: &mut Arc<Symbols>,
        limits: Limits,
        report: &mut Report,
    ) -> Block {
        self.read_brackets(&mut declarations);
        let known = self.declared.len();
        let (mut touched, mut extensions, mut placeholders, mut links) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        // Set when a name that earlier clauses may have used changes its meaning.
        let mut recheck_all = false;
        for declaration in declarations {
            let declared = match declaration {
                Declaration::Type(declaration) => self.replacement(declaration, report),
                Declaration::Refinement(declaration) => self.refinement(declaration),
                Declaration::Broken(Name { text, span }) => Declared {
                    name: text.into(),
                    kind: Kind::Fact,
                    span: Some(span),
                    clauses: Vec::new(),
                    own: 0,
                    unparsed: true,
                },
                Declaration::Extension { name, clauses, .. } => {
                    extensions.push((name, clauses));
                    continue;
                }
                Declaration::Reading(reading) => {
                    recheck_all |= std::mem::replace(&mut self.reading, reading) != reading;
                    continue;
                }
                Declaration::Placeholder { names, target } => {
                    for name in names {
                        recheck_all |= self.lookup(&name.text).is_some();
                        self.placeholders.insert(name.text, target.clone());
                    }
                    placeholders.push(target);
                    continue;
                }
            };
            recheck_all |= self.lookup(&declared.name).is_some();
            touched.push(self.define(declared));
        }
        let fresh = touched.clone();
        for &id in &touched {
            links.extend(Arc::make_mut(&mut self.declared[id.index()]).take_links().map(|link| (id, link)));
        }
        for target in placeholders {
            let _ = self.resolve(&target.text, target.span, report);
        }
        for (name, clauses) in extensions {
            let Ok(id) = self.resolve(&name.text, name.span, report) else { continue };
            recheck_all |= !clauses.iter().all(|clause| is_rule(clause) || matches!(clause.kind, ClauseKind::Link(..)));
            let declared = Arc::make_mut(&mut self.declared[id.index()]);
            declared.clauses.extend(clauses);
            links.extend(declared.take_links().map(|link| (id, link)));
            touched.push(id);
        }
        let mut declared = touched.clone();
        for (duty, (link, act)) in links {
            touched.extend(self.link(duty, link, &act, report));
        }
        for list in [&mut declared, &mut touched] {
            list.sort_unstable();
            list.dedup();
        }
        let changes_known = recheck_all || touched.first().is_some_and(|id| id.index() < known);
        if recheck_all {
            touched = (0..self.declared.len() as u32).map(TypeId).collect();
        }
        self.shape(&touched, symbols, limits, report);
        for &id in &touched {
            self.check_clauses(id, symbols, limits, report);
        }
        let starts_violated = |id: &TypeId| {
            self.ty(*id).is_watched() && (self.ty(*id).has_rules() || self.ty(*id).kind == Kind::Invariant)
        };
        let may_change_violations =
            fresh.iter().any(starts_violated) || changes_known && self.types.iter().any(|ty| ty.is_watched());
        // Going on without a new interpretation would keep instances that a redeclaration drops.
        let replaces = fresh.iter().any(|id| id.index() < known);
        Block { declared, may_change_violations: may_change_violations || replaces }
    }

    /// Decides for each `Identified by [A]` whether that is a field or a list of values.
    fn read_brackets(&self, block: &mut [Declaration]) {
        let declared = block.iter().flat_map(|declaration| match declaration {
            Declaration::Type(ty) | Declaration::Refinement(ty) => std::slice::from_ref(&ty.name),
            Declaration::Placeholder { names, .. } => names,
            _ => &[],
        });
        let bracketed = declared.filter(|name| name.text.starts_with('['));
        let bracketed: FxHashSet<Box<str>> = bracketed.map(|name| name.text.clone()).collect();
        for declaration in block {
            let (own, clauses) = match declaration {
                Declaration::Type(ty) | Declaration::Refinement(ty) => (&ty.name, &mut ty.clauses),
                Declaration::Extension { name, clauses, .. } => (&*name, clauses),
                _ => continue,
            };
            for clause in clauses {
                let ClauseKind::Bracketed(name, values) = &mut clause.kind else { continue };
                let is_declared = bracketed.contains(&name.text) || self.lookup(&name.text).is_some();
                clause.kind = match is_declared && name.text != own.text {
                    true => ClauseKind::Fields(vec![name.clone()]),
                    false => ClauseKind::Values(std::mem::take(values)),
                };
            }
        }
    }

    fn define(&mut self, declared: Declared) -> TypeId {
        self.placeholders.remove(&*declared.name);
        let next = TypeId(self.declared.len() as u32);
        let id = *self.ids.entry(declared.name.clone()).or_insert(next);
        self.broken.remove(&id);
        if id == next {
            self.types.push(Arc::new(Type::without_fields(&declared)));
            self.declared.push(Arc::new(declared));
        } else {
            self.declared[id.index()] = Arc::new(declared);
        }
        id
    }

    fn earlier(&self, name: &Name) -> Option<&Declared> {
        self.ids.get(&*name.text).map(|id| &*self.declared[id.index()])
    }

    fn replacement(
        &self,
        TypeDeclaration { kind, name, clauses, span }: TypeDeclaration,
        report: &mut Report,
    ) -> Declared {
        let dropped =
            self.earlier(&name).map_or(0, |earlier| earlier.clauses.iter().filter(|clause| is_rule(clause)).count());
        if dropped > 0 {
            let clauses = if dropped == 1 { "its clause".into() } else { format!("its {dropped} clauses") };
            let warning = Diagnostic::warning(name.span, format!("declaring `{}` again drops {clauses}", name.text));
            report.push(warning.with_help("`Extend` adds values or clauses to a type and keeps what it has"));
        }
        Declared { name: name.text.into(), kind, span: Some(span), own: clauses.len(), clauses, unparsed: false }
    }

    fn refinement(&self, TypeDeclaration { mut kind, name, mut clauses, span }: TypeDeclaration) -> Declared {
        if let Some(earlier) = self.earlier(&name) {
            let replaces_domain = clauses.iter().any(is_domain);
            clauses.extend(earlier.clauses.iter().filter(|clause| !(replaces_domain && is_domain(clause))).cloned());
            kind = earlier.kind;
        }
        Declared { name: name.text.into(), kind, span: Some(span), own: clauses.len(), clauses, unparsed: false }
    }

    /// Writes out `Enforced by`, `Created by` or `Terminated by`, and returns the act.
    fn link(&mut self, duty: TypeId, link: Link, name: &Name, report: &mut Report) -> Option<TypeId> {
        let act = self.resolve(&name.text, name.span, report).ok()?;
        let span = name.span;
        let problem = if self.declared[duty.index()].kind != Kind::Duty {
            Some(format!("only a duty can be tied to an act, and `{}` is not one", self.declared[duty.index()].name))
        } else {
            (!self.declared[act.index()].kind.is_transition())
                .then(|| format!("`{}` is not an act or event", name.text))
        };
        if let Some(problem) = problem {
            report.push(Diagnostic::error(span, problem));
            return None;
        }
        let instance = |id: TypeId| {
            let name = Name { text: (&*self.declared[id.index()].name).into(), span };
            ast::Expr { kind: ExprKind::Apply(Box::new(name), Vec::new()), span }
        };
        let added = match link {
            Link::EnforcedBy => {
                let enabled = ast::Expr { kind: ExprKind::Test(Test::Enabled, Box::new(instance(act))), span };
                vec![(duty, ClauseRole::ViolatedWhen, enabled)]
            }
            Link::CreatedBy => vec![(act, ClauseRole::Effect(Change::Create), instance(duty))],
            Link::TerminatedBy => vec![
                (act, ClauseRole::Effect(Change::Terminate), instance(duty)),
                (act, ClauseRole::HoldsWhen, instance(duty)),
            ],
        };
        for (id, role, expr) in added {
            Arc::make_mut(&mut self.declared[id.index()])
                .clauses
                .push(ast::Clause { kind: ClauseKind::Expression(role, expr), span });
        }
        Some(act)
    }

    fn check_clauses(&mut self, id: TypeId, symbols: &mut Arc<Symbols>, limits: Limits, report: &mut Report) {
        if self.broken.contains(&id) {
            return;
        }
        let declared = self.declared[id.index()].clone();
        let mut clauses = Vec::new();
        for clause in &declared.clauses {
            let ClauseKind::Expression(role, expr) = &clause.kind else { continue };
            let owners = match role {
                ClauseRole::Effect(_) | ClauseRole::SyncsWith if !declared.kind.is_transition() => "acts and events",
                ClauseRole::ViolatedWhen if declared.kind != Kind::Duty => "duties",
                _ => {
                    clauses.extend(Typer::new(self, symbols, limits, report).clause(id, *role, expr).ok());
                    continue;
                }
            };
            let message = format!(
                "`{}` is for {owners}, not for the {} `{}`",
                role.keyword(),
                declared.kind.noun(),
                declared.name
            );
            report.push(Diagnostic::error(clause.span, message));
        }
        Arc::make_mut(&mut self.types[id.index()]).clauses = clauses;
    }
}

impl Declared {
    fn take_links(&mut self) -> impl Iterator<Item = (Link, Name)> {
        let is_link = |clause: &ast::Clause| matches!(clause.kind, ClauseKind::Link(..));
        self.own -= self.clauses[..self.own].iter().filter(|clause| is_link(clause)).count();
        self.clauses.extract_if(.., move |clause| is_link(clause)).filter_map(|clause| match clause.kind {
            ClauseKind::Link(link, name) => Some((link, name)),
            _ => None,
        })
    }
}
