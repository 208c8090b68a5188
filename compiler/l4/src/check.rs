//! Resolves names, generates what classes imply, and checks types.

use std::collections::BTreeSet;

use eflintc_syntax::{Diagnostic, Limits, Span};

use crate::module::{Body, Class, Derivation, Global, Modifier, Module, Origin, Priority, Reference};
use crate::parse::{Items, built_in};
use crate::term::{Binder, Kind, Name, Operator, TOP, Term, Type, Variable};

const MOST_ERRORS: usize = 100;

type Checked<T> = Result<T, Diagnostic>;

fn twice(what: &str, name: &str, span: Span) -> Diagnostic {
    Diagnostic::error(span, format!("there is already a {what} `{name}`"))
}

/// The name of an attribute that another class has too.
fn qualified(attribute: &str, class: &str) -> Name {
    format!("{attribute}'{class}").into()
}

pub fn check(items: Items, limits: Limits) -> Result<Module, Vec<Diagnostic>> {
    let flat = items.class_uses.iter().any(|used| &*used.name == TOP);
    let mut module = Module { flat, limits, ..Module::default() };
    let mut errors = module.add_classes(items.classes, &items.class_uses);
    if !errors.is_empty() {
        return Err(errors);
    }
    errors.extend(items.globals.into_iter().filter_map(|global| module.declare(global).err()));
    let shared = module.shared_attributes();
    errors.extend(module.classes.clone().values().filter_map(|class| module.generate(class, &shared).err()));
    for global in module.globals.clone().into_values() {
        match global.definition.as_ref().map(|body| module.expect(body, &global.ty, &mut Vec::new())).transpose() {
            Ok(definition) => drop(module.globals.insert(global.name.clone(), Global { definition, ..global })),
            Err(error) => errors.push(error),
        }
    }
    for (position, rule) in items.rules.iter().enumerate() {
        errors.extend(
            module.rule_positions.insert(rule.name.clone(), position).map(|_| twice("rule", &rule.name, rule.span)),
        );
    }
    for (position, mut rule) in items.rules.into_iter().enumerate() {
        if errors.len() >= MOST_ERRORS {
            return Err(errors);
        }
        errors.extend(module.check_body(&mut rule.body).err());
        for (modifier, other) in &rule.modifiers {
            match module.rule(other) {
                Ok((_, true)) => errors.push(Diagnostic::error(other.span, "a modifier names a rule without `'Orig`")),
                Ok((named, false)) => {
                    let (lower, higher) =
                        if *modifier == Modifier::Despite { (named, position) } else { (position, named) };
                    module.priorities.push(Priority { lower, higher, modifier: *modifier, span: other.span });
                }
                Err(error) => errors.push(error),
            }
        }
        module.rules.push(rule);
    }
    for mut assertion in items.assertions {
        match module.expect(&assertion.formula, &Type::Boolean, &mut Vec::new()) {
            Ok(formula) => assertion.formula = formula,
            Err(error) => errors.push(error),
        }
        let named = assertion.only.iter().flatten().chain(&assertion.added).chain(&assertion.deleted);
        errors.extend(named.filter_map(|name| module.rule(name).err()).take(MOST_ERRORS));
        module.assertions.push(assertion);
        if errors.len() >= MOST_ERRORS {
            break;
        }
    }
    errors.sort_by_key(|error| error.span);
    if errors.is_empty() { Ok(module) } else { Err(errors) }
}

impl Module {
    fn add_classes(&mut self, classes: Vec<Class>, uses: &[Reference]) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for class in classes {
            if &*class.name == TOP || built_in(&class.name).is_some() || self.classes.contains_key(&class.name) {
                errors.push(twice("class", &class.name, class.span));
            } else {
                self.classes.insert(class.name.clone(), class);
            }
        }
        let known = || self.classes.keys().map(|name| &**name).chain(["Boolean", "Integer", "Float", "String", "Time"]);
        let unknown = self
            .classes
            .values()
            .map(|class| &class.parent)
            .chain(uses)
            .filter(|used| &*used.name != TOP && !self.classes.contains_key(&used.name));
        errors.extend(unknown.take(MOST_ERRORS).map(|Reference { name, span }| match built_in(name) {
            Some(_) => Diagnostic::error(*span, format!("a class cannot extend `{name}`")),
            None => Diagnostic::error(*span, format!("there is no class `{name}`")).suggesting(name, known()),
        }));
        let endless = self.classes.values().find(|class| self.lineage(&class.name).nth(self.limits.nesting).is_some());
        errors.extend(endless.map(|class| {
            Diagnostic::error(
                class.span,
                format!("the classes above `{}` go in a circle, or are more than {}", class.name, self.limits.nesting),
            )
        }));
        errors
    }

    fn declare(&mut self, global: Global) -> Checked<()> {
        match self.globals.get(&global.name) {
            // A declaration and a definition of one name go together.
            Some(earlier) if earlier.ty == global.ty && earlier.definition.is_some() && global.definition.is_none() => {
            }
            Some(earlier) if earlier.ty != global.ty || earlier.definition.is_some() || global.definition.is_none() => {
                return Err(twice("declaration of", &global.name, earlier.span.max(global.span)));
            }
            _ => drop(self.globals.insert(global.name.clone(), global)),
        }
        Ok(())
    }

    fn shared_attributes(&self) -> BTreeSet<Name> {
        let mut seen = BTreeSet::new();
        let all = self.classes.values().flat_map(|class| &class.attributes);
        all.map(|attribute| attribute.name.clone()).filter(|name| !seen.insert(name.clone())).collect()
    }

    /// Which class's attribute `function` means for a value of type `owner`, if several classes have one of its name.
    fn shared_attribute(&self, function: &Term, owner: &Type) -> Option<(Term, Type)> {
        let (Kind::Variable(name) | Kind::Global(name), Type::Class(class)) = (&function.kind, owner) else {
            return None;
        };
        let global = self.lineage(class).find_map(|above| self.globals.get(&qualified(name, &above.name)))?;
        Some((Term::leaf(Kind::Global(global.name.clone()), function.span), global.ty.clone()))
    }

    /// Declares a class's attributes and its characteristic predicate.
    fn generate(&mut self, class: &Class, shared: &BTreeSet<Name>) -> Checked<()> {
        let own = Type::Class(class.name.clone());
        for Variable { name, ty, span } in class.attributes.iter().cloned() {
            let has_it = |above: &Class| above.attributes.iter().any(|attribute| attribute.name == name);
            if shared.contains(&name) && self.lineage(&class.parent.name).any(has_it) {
                return Err(twice("declaration of", &name, span));
            }
            let name = if shared.contains(&name) { qualified(&name, &class.name) } else { name };
            self.declare(Global {
                name,
                ty: Type::Function(own.clone().into(), ty.into()),
                definition: None,
                origin: Origin::Attribute,
                span,
            })?;
        }
        let (name, span, sort) =
            (Name::from(format!("is{}", class.name)), class.span, Type::Class(self.sort(&class.name)));
        let ty = Type::Function(sort.clone().into(), Type::Boolean.into());
        let is_whole_sort = sort == own;
        if let Some(declared) = self.globals.get(&name) {
            let matches = declared.definition.is_none()
                && matches!(&declared.ty, Type::Function(from, to) if **to == Type::Boolean && self.is_subtype(&own, from));
            match (matches, is_whole_sort) {
                (true, _) => {}
                // A whole sort needs no predicate, so the name is free for another use.
                (false, true) => return Ok(()),
                (false, false) => {
                    return Err(Diagnostic::error(
                        declared.span,
                        format!(
                            "`{name}` is the predicate of class `{}`, so it can only be declared, as `{ty}`",
                            class.name
                        ),
                    ));
                }
            }
        }
        let definition = is_whole_sort
            .then(|| Term::all([], span).quantified(Binder::Lambda, &[Variable { name: "x".into(), ty: sort, span }]));
        self.globals.insert(name.clone(), Global { name, ty, definition, origin: Origin::Characteristic, span });
        Ok(())
    }

    fn check_body(&self, body: &mut Body) -> Checked<()> {
        match body {
            Body::Written(clause) => {
                distinct(&clause.variables)?;
                for part in [&mut clause.condition, &mut clause.conclusion] {
                    *part = self.expect(part, &Type::Boolean, &mut clause.variables)?;
                }
                Ok(())
            }
            Body::Derived(derivation) => self.check_derivation(derivation),
        }
    }

    fn check_derivation(&self, derivation: &Derivation) -> Checked<()> {
        match derivation {
            Derivation::Rule(name) => self.rule(name).map(drop),
            Derivation::Normalize(inner) => self.check_derivation(inner),
            Derivation::Inversion(all) => all.iter().try_for_each(|inner| self.check_derivation(inner)),
            Derivation::Restrict(inner, higher) => {
                higher.iter().try_for_each(|name| self.rule(name).map(drop)).and_then(|()| self.check_derivation(inner))
            }
            Derivation::Remap(inner, variables, _) => distinct(variables).and_then(|()| self.check_derivation(inner)),
        }
    }

    pub(crate) fn expect(&self, term: &Term, wanted: &Type, scope: &mut Vec<Variable>) -> Checked<Term> {
        let (term, found) = self.infer(term, scope)?;
        if self.is_subtype(&found, wanted) {
            return Ok(term);
        }
        let error = Diagnostic::error(term.span, format!("expected `{wanted}`, found `{found}`"));
        let (missing, result) = found.signature();
        Err(if !missing.is_empty() && result == wanted {
            error.with_help(format!("its next argument, of type `{}`, is missing", missing[0]))
        } else {
            error
        })
    }

    fn infer(&self, term: &Term, scope: &mut Vec<Variable>) -> Checked<(Term, Type)> {
        let ty = match &term.kind {
            Kind::Boolean(_) => Type::Boolean,
            Kind::Integer(_) => Type::Integer,
            Kind::Float(_) => Type::Float,
            Kind::String(_) => Type::String,
            Kind::Variable(name) | Kind::Global(name) => {
                match (scope.iter().rfind(|known| Some(&known.name) == term.as_variable()), self.globals.get(name)) {
                    (Some(variable), _) => variable.ty.clone(),
                    (None, Some(global)) => {
                        return Ok((Term::leaf(Kind::Global(name.clone()), term.span), global.ty.clone()));
                    }
                    (None, None) => {
                        let known =
                            scope.iter().map(|known| &known.name).chain(self.globals.keys()).map(|name| &**name);
                        return Err(
                            Diagnostic::error(term.span, format!("`{name}` is not declared")).suggesting(name, known)
                        );
                    }
                }
            }
            Kind::Bind(binder, variable) => {
                scope.push((**variable).clone());
                let checked = match binder {
                    Binder::Lambda => self
                        .infer(&term.parts[0], scope)
                        .map(|(body, ty)| (body, Type::Function(variable.ty.clone().into(), ty.into()))),
                    _ => self.expect(&term.parts[0], &Type::Boolean, scope).map(|body| (body, Type::Boolean)),
                };
                scope.pop();
                return checked.map(|(body, ty)| (Term::new(term.kind.clone(), vec![body], term.span), ty));
            }
            Kind::Operator(operator) => {
                let (parts, ty) = self.operation(*operator, &term.parts, scope)?;
                let operator =
                    if *operator == Operator::Divide && ty == Type::Float { Operator::DivideFloats } else { *operator };
                return Ok((Term::operator(operator, parts, term.span), ty));
            }
        };
        Ok((term.clone(), ty))
    }

    /// The function of an application. A shared attribute comes with the argument that tells which it is.
    fn head(&self, parts: &[Term], scope: &mut Vec<Variable>) -> Checked<(Vec<Term>, Type)> {
        self.infer(&parts[0], scope).map(|(function, ty)| (vec![function], ty)).or_else(|undeclared| {
            let Some(Ok((owner, class))) = parts.get(1).map(|owner| self.infer(owner, scope)) else {
                return Err(undeclared);
            };
            match self.shared_attribute(&parts[0], &class) {
                Some((function, Type::Function(_, result))) => Ok((vec![function, owner], *result)),
                _ => Err(undeclared),
            }
        })
    }

    fn operation(&self, operator: Operator, parts: &[Term], scope: &mut Vec<Variable>) -> Checked<(Vec<Term>, Type)> {
        use Operator::*;
        match operator {
            Implies | Or | And | Not => Ok((
                parts.iter().map(|part| self.expect(part, &Type::Boolean, scope)).collect::<Checked<_>>()?,
                Type::Boolean,
            )),
            Apply => {
                let (mut checked, mut ty) = self.head(parts, scope)?;
                for argument in &parts[checked.len()..] {
                    let Type::Function(parameter, result) = ty else {
                        return Err(Diagnostic::error(
                            argument.span,
                            format!("this is one argument too many: what comes before it is `{ty}`"),
                        ));
                    };
                    checked.push(self.expect(argument, &parameter, scope)?);
                    ty = *result;
                }
                Ok((checked, ty))
            }
            If => {
                let condition = self.expect(&parts[0], &Type::Boolean, scope)?;
                self.alike(&parts[1..], scope).map(|(branches, ty)| ([vec![condition], branches].concat(), ty))
            }
            Tuple => {
                let (checked, types) = parts.iter().map(|part| self.infer(part, scope)).collect::<Checked<(_, _)>>()?;
                Ok((checked, Type::Tuple(types)))
            }
            Equal | NotEqual => self.alike(parts, scope).map(|(checked, _)| (checked, Type::Boolean)),
            _ => {
                let (checked, ty) = self.alike(parts, scope)?;
                if ty != Type::Integer && (ty != Type::Float || operator == Remainder) {
                    return Err(Diagnostic::error(parts[0].span, format!("expected `Integer`, found `{ty}`")));
                }
                Ok((
                    checked,
                    if matches!(operator, Less | LessOrEqual | Greater | GreaterOrEqual) { Type::Boolean } else { ty },
                ))
            }
        }
    }

    /// Checks one or two terms, and gives the least type that they have in common.
    fn alike(&self, parts: &[Term], scope: &mut Vec<Variable>) -> Checked<(Vec<Term>, Type)> {
        let (checked, types): (Vec<_>, Vec<_>) =
            parts.iter().map(|part| self.infer(part, scope)).collect::<Checked<_>>()?;
        let (first, last) = (&types[0], &types[types.len() - 1]);
        let mut candidates = types.clone();
        if let Type::Class(name) = first {
            candidates
                .extend(self.lineage(name).map(|class| class.name.clone()).chain([self.sort(name)]).map(Type::Class));
        }
        let common = candidates.into_iter().find(|ty| self.is_subtype(first, ty) && self.is_subtype(last, ty));
        common.map(|ty| (checked, ty)).ok_or_else(|| {
            Diagnostic::error(
                parts[parts.len() - 1].span,
                format!("expected `{first}` like the other side, found `{last}`"),
            )
        })
    }
}

fn distinct(variables: &[Variable]) -> Checked<()> {
    let repeated = variables
        .iter()
        .enumerate()
        .find(|&(position, variable)| variables[..position].iter().any(|earlier| earlier.name == variable.name));
    repeated.map_or(Ok(()), |(_, variable)| Err(twice("variable", &variable.name, variable.span)))
}
