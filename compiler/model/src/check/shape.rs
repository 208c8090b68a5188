//! Works out each type's values or fields, and its flat row.

use std::sync::Arc;

use eflintc_syntax::ast::{self, ClauseKind, Name, Role, Value};
use eflintc_syntax::{Diagnostic, Limits, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::declare::Declared;
use super::{Checked, Report, Reported, Scope, intern};
use crate::{ClauseRole, Field, Kind, Leaf, Primitive, Reading, Shape, Symbols, Type, TypeId, ValueSet};

struct Shaper<'a> {
    scope: &'a mut Scope,
    symbols: &'a mut Arc<Symbols>,
    limits: Limits,
    report: &'a mut Report,
    pending: FxHashSet<TypeId>,
    path: Vec<TypeId>,
    /// How many types an instance is made of, which bounds both its depth and its width.
    parts: FxHashMap<TypeId, usize>,
}

impl Scope {
    pub(super) fn shape(&mut self, ids: &[TypeId], symbols: &mut Arc<Symbols>, limits: Limits, report: &mut Report) {
        let pending = ids.iter().copied().collect();
        let mut shaper =
            Shaper { scope: self, symbols, limits, report, pending, path: Vec::new(), parts: FxHashMap::default() };
        ids.iter().for_each(|&id| shaper.visit(id));
    }
}

impl Type {
    pub(super) fn without_fields(declared: &Declared) -> Self {
        let Declared { name, kind, span, .. } = declared;
        let (shape, leaves, clauses) = (Shape::Product(Vec::new()), Vec::new(), Vec::new());
        Self {
            name: name.clone(),
            kind: *kind,
            span: *span,
            shape,
            leaves,
            finite: true,
            open: false,
            filtered: false,
            clauses,
            reading: Reading::default(),
        }
    }
}

impl Declared {
    /// A type that was open and has been closed stays closed.
    fn is_open(&self) -> bool {
        let marks = self.clauses.iter().filter(|clause| matches!(clause.kind, ClauseKind::Open | ClauseKind::Closed));
        let mut from_first_open =
            marks.map(|clause| matches!(clause.kind, ClauseKind::Open)).skip_while(|open| !open).peekable();
        from_first_open.peek().is_some() && from_first_open.all(|open| open)
    }
}

impl Shaper<'_> {
    fn visit(&mut self, id: TypeId) {
        if !self.pending.remove(&id) {
            return;
        }
        let declared = self.scope.declared[id.index()].clone();
        self.report.work += 1 + declared.clauses.len();
        self.scope.broken.remove(&id);
        self.path.push(id);
        let ty = self.build(id, &declared).unwrap_or_else(|Reported| {
            self.scope.broken.insert(id);
            Type::without_fields(&declared)
        });
        self.path.pop();
        self.scope.types[id.index()] = Arc::new(ty);
    }

    fn error<T>(&mut self, span: Span, message: String) -> Checked<T> {
        Err(self.report.push(Diagnostic::error(span, message)))
    }

    fn build(&mut self, id: TypeId, declared: &Declared) -> Checked<Type> {
        if declared.unparsed {
            return Err(Reported);
        }
        let mut ty = Type::without_fields(declared);
        ty.reading = self.scope.reading;
        ty.open = declared.is_open();
        ty.filtered =
            declared.clauses.iter().any(|clause| matches!(clause.kind, ClauseKind::Expression(ClauseRole::Where, _)));
        match self.field_names(declared)? {
            Some(names) => self.add_fields(&mut ty, &names)?,
            None => {
                let (primitive, values) = self.domain(declared)?;
                ty.finite = values.is_some();
                ty.leaves.push(Leaf { ty: id, primitive, name: declared.name.clone() });
                ty.shape = Shape::Atomic { primitive, values };
            }
        }
        Ok(ty)
    }

    /// `None` for an atomic type.
    fn field_names(&mut self, declared: &Declared) -> Checked<Option<Vec<Name>>> {
        let Declared { name, kind, .. } = declared;
        let has_domain = matches!(kind, Kind::Fact | Kind::Var | Kind::Function);
        let (mut listed, mut roles, mut related) = (None, [None, None], Vec::new());
        for (position, clause) in declared.clauses.iter().enumerate() {
            let (words, allowed) = match &clause.kind {
                ClauseKind::Primitive(_) | ClauseKind::Values(_) => ("Identified by", has_domain),
                ClauseKind::Fields(names) => ("Identified by", has_domain || names.is_empty() && *kind == Kind::Bool),
                ClauseKind::RelatedTo(_) => ("Related to", kind.is_transition() || *kind == Kind::Duty),
                ClauseKind::Role(Role::Actor, _) => ("Actor", kind.is_act()),
                ClauseKind::Role(Role::Recipient, _) => ("Recipient", kind.is_act()),
                ClauseKind::Role(Role::Holder, _) => ("Holder", *kind == Kind::Duty),
                ClauseKind::Role(Role::Claimant, _) => ("Claimant", *kind == Kind::Duty),
                _ => continue,
            };
            if !allowed {
                return self.error(clause.span, format!("the {} `{name}` cannot have `{words}`", kind.noun()));
            }
            let repeated = match &clause.kind {
                ClauseKind::Primitive(_) | ClauseKind::Values(_) => listed.is_some(),
                _ if position >= declared.own => {
                    return self.error(
                        clause.span,
                        format!("`Extend` cannot change the fields of `{name}`; declare it again"),
                    );
                }
                ClauseKind::Fields(names) => {
                    let atomic = |earlier: &ast::Clause| {
                        matches!(earlier.kind, ClauseKind::Primitive(_) | ClauseKind::Values(_))
                    };
                    listed.replace(names.clone()).is_some() || declared.clauses[..position].iter().any(atomic)
                }
                ClauseKind::Role(role, field) => roles[usize::from(matches!(role, Role::Recipient | Role::Claimant))]
                    .replace(field.clone())
                    .is_some(),
                ClauseKind::RelatedTo(names) => {
                    related.extend(names.iter().cloned());
                    false
                }
                _ => false,
            };
            if repeated {
                return self.error(clause.span, format!("`{name}` already has its `{words}`"));
            }
        }
        let span = declared.span.unwrap_or_default();
        if kind.is_act() {
            roles[0].get_or_insert(Name { text: "actor".into(), span });
        } else if *kind == Kind::Duty && roles.contains(&None) {
            return self.error(span, format!("the duty `{name}` needs a `Holder` and a `Claimant`"));
        }
        Ok(if has_domain { listed } else { Some(roles.into_iter().flatten().chain(related).collect()) })
    }

    fn domain(&mut self, declared: &Declared) -> Checked<(Primitive, Option<ValueSet>)> {
        let (mut primitive, mut ranges) = (None, None::<Vec<(i64, i64)>>);
        for (position, clause) in declared.clauses.iter().enumerate() {
            if position == declared.own {
                primitive.get_or_insert(Primitive::Text);
            }
            let mut agrees = |given: Primitive| *primitive.get_or_insert(given) == given;
            let consistent = match &clause.kind {
                ClauseKind::Primitive(given) => agrees(*given),
                ClauseKind::Values(values) => values.iter().all(|value| {
                    self.report.work += 1;
                    let (given, range) = match value {
                        Value::Range(low, high) => (Primitive::Int, (*low, *high)),
                        Value::Text(text) => (Primitive::Text, [intern(self.symbols, text); 2].into()),
                    };
                    ranges.get_or_insert_default().push(range);
                    agrees(given)
                }),
                _ => true,
            };
            if !consistent {
                return self.error(
                    clause.span,
                    format!("`{}` cannot have both strings and integers as values", declared.name),
                );
            }
        }
        Ok((primitive.unwrap_or(Primitive::Text), ranges.map(ValueSet::from_ranges)))
    }

    fn add_fields(&mut self, ty: &mut Type, names: &[Name]) -> Checked<()> {
        let resolved: Vec<Checked<TypeId>> = names.iter().map(|name| self.field_type(name)).collect();
        let (mut fields, mut parts) = (Vec::<Field>::new(), 1);
        for (name, id) in names.iter().zip(resolved) {
            let id = id?;
            parts += self.parts(id);
            if parts > self.limits.nesting {
                let message =
                    format!("an instance of `{}` would be made of more than {} parts", ty.name, self.limits.nesting);
                return Err(self
                    .report
                    .push(Diagnostic::error(name.span, message).with_help("`--max-nesting` raises the limit")));
            }
            if fields.iter().any(|field| *field.name == *name.text) {
                let message = format!(
                    "two fields of `{}` are named `{}`, so in its clauses that name means the first",
                    ty.name, name.text
                );
                let help = format!("name them `{0}1` and `{0}2` to tell them apart", name.text);
                self.report.push(Diagnostic::warning(name.span, message).with_help(help));
            }
            let (inner, start) = (self.scope.ty(id), ty.leaves.len());
            ty.leaves.extend(inner.leaves.iter().map(|leaf| {
                let name = if inner.width() == 1 {
                    (&*name.text).into()
                } else {
                    format!("{} {}", name.text, leaf.name).into()
                };
                Leaf { name, ..*leaf }
            }));
            ty.finite &= inner.finite;
            ty.filtered |= inner.filtered;
            fields.push(Field { name: (&*name.text).into(), ty: id, columns: start..ty.leaves.len() });
        }
        self.report.work += parts;
        ty.shape = Shape::Product(fields);
        Ok(())
    }

    fn parts(&mut self, id: TypeId) -> usize {
        if let Some(&parts) = self.parts.get(&id) {
            return parts;
        }
        let inner: Vec<TypeId> = self.scope.ty(id).fields().iter().map(|field| field.ty).collect();
        let parts = 1 + inner.into_iter().map(|field| self.parts(field)).sum::<usize>();
        self.parts.insert(id, parts);
        parts
    }

    fn field_type(&mut self, name: &Name) -> Checked<TypeId> {
        if let Some(id) = self.scope.lookup(&name.text) {
            if self.path.contains(&id) {
                return self
                    .error(name.span, format!("`{}` would contain itself", self.scope.declared[id.index()].name));
            } else if self.path.len() > self.limits.nesting {
                return self.error(name.span, format!("types are nested more than {} deep here", self.limits.nesting));
            }
            self.visit(id);
        }
        self.scope.resolve(&name.text, name.span, self.report)
    }
}
