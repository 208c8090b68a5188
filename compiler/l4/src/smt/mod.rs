//! An assertion as a question in SMT-LIB, and the solver's answer in the file's own terms.

mod expression;
mod model;

use std::collections::BTreeSet;
use std::fmt::Write as _;

use eflintc_syntax::{Diagnostic, Span};

use crate::expand::Allowance;
use crate::module::{Assertion, Global, Module, Question};
use crate::print::joined;
use crate::rules::RuleSet;
use crate::term::{Binder, Kind, Operator, Term, Type, Variable};

/// L4 rounds towards minus infinity as eFLINT does; SMT-LIB keeps the remainder positive.
const PRELUDE: &str = "\
(define-fun floor-div ((a Int) (b Int)) Int (ite (< b 0) (div (- a) (- b)) (div a b)))
(define-fun floor-mod ((a Int) (b Int)) Int (ite (< b 0) (- (mod (- a) (- b))) (mod a b)))
";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// With a model, as lines for people.
    Satisfiable(Vec<String>),
    Unsatisfiable,
    Unknown,
}

/// What a solver is asked for one assertion: whether the rules can hold along with it, or, for
/// `valid`, along with its denial.
pub struct Obligation<'a> {
    pub script: String,
    module: &'a Module,
    /// The declarations that the question uses, in the order of the file.
    used: Vec<&'a Global>,
    literals: BTreeSet<String>,
}

type Written = Result<String, Diagnostic>;

struct Writer<'a> {
    module: &'a Module,
    sorts: BTreeSet<String>,
    names: BTreeSet<String>,
    literals: BTreeSet<String>,
}

/// No built-in name of SMT-LIB starts with the mark.
fn symbol(mark: char, name: &str) -> String {
    let spelt = name.chars().map(|letter| {
        if letter.is_ascii_alphanumeric() || letter == '_' {
            letter.to_string()
        } else {
            format!("%{:x}%", letter as u32)
        }
    });
    format!("{mark}{}", spelt.collect::<String>())
}

fn higher_order(span: Span) -> Diagnostic {
    Diagnostic::error(span, "a solver cannot reason about a function as a value")
        .with_help("apply it to all its arguments, or give it a `defn`")
}

impl Writer<'_> {
    fn sort(&mut self, ty: &Type, span: Span) -> Written {
        Ok(match ty {
            Type::Boolean => "Bool".into(),
            Type::Integer => "Int".into(),
            Type::Float => "Real".into(),
            Type::String => "String".into(),
            Type::Class(name) => {
                let sort = symbol('$', &self.module.sort(name));
                self.sorts.insert(format!("(declare-sort {sort} 0)"));
                sort
            }
            Type::Tuple(parts) => format!(
                "(Tuple{} {})",
                self.tuple(parts.len()),
                joined(parts.iter().map(|part| self.sort(part, span)).collect::<Result<Vec<_>, _>>()?, " ")
            ),
            Type::Function(..) => return Err(higher_order(span)),
        })
    }

    fn tuple(&mut self, width: usize) -> usize {
        let (parameters, fields) = (
            joined((0..width).map(|n| format!("T{n}")), " "),
            joined((0..width).map(|n| format!("(part{n}of{width} T{n})")), " "),
        );
        self.sorts.insert(format!(
            "(declare-datatypes ((Tuple{width} {width})) ((par ({parameters}) ((tuple{width} {fields})))))"
        ));
        width
    }

    /// What it takes for `value`, of the right sort, to be of type `ty`.
    fn guards(&mut self, value: &str, ty: &Type) -> Vec<String> {
        match ty {
            Type::Class(name) => self
                .module
                .characteristic(name)
                .iter()
                .map(|predicate| format!("({} {value})", self.global(predicate)))
                .collect(),
            Type::Tuple(parts) => parts
                .iter()
                .enumerate()
                .flat_map(|(n, part)| self.guards(&format!("(part{n}of{} {value})", parts.len()), part))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn global(&mut self, name: &str) -> String {
        self.names.insert(name.into());
        symbol('~', name)
    }

    fn quantified(&mut self, binder: Binder, variables: &[Variable], body: &str) -> Written {
        let (mut declared, mut guards) = (String::new(), Vec::new());
        for Variable { name, ty, span } in variables {
            let _ = write!(declared, "({} {})", symbol('?', name), self.sort(ty, *span)?);
            guards.extend(self.guards(&symbol('?', name), ty));
        }
        let (quantifier, connective) = if binder == Binder::Forall { ("forall", "=>") } else { ("exists", "and") };
        let body = if guards.is_empty() { body.into() } else { format!("({connective} {} {body})", guards.join(" ")) };
        Ok(if variables.is_empty() { body } else { format!("({quantifier} ({declared}) {body})") })
    }

    fn term(&mut self, term: &Term) -> Written {
        if let Some((name, arguments)) = term.as_atom() {
            if self.module.globals.get(name).is_some_and(|global| global.ty.signature().0.len() != arguments.len()) {
                return Err(higher_order(term.span));
            }
            let function = self.global(name);
            return self.application(&function, arguments);
        }
        let literal = match &term.kind {
            Kind::Boolean(value) => return Ok(value.to_string()),
            Kind::Variable(name) => return Ok(symbol('?', name)),
            Kind::Bind(Binder::Lambda, _) | Kind::Operator(Operator::Apply) | Kind::Global(_) => {
                return Err(higher_order(term.span));
            }
            Kind::Bind(binder, _) => {
                let (variables, body) = term.unbind(*binder);
                let body = self.term(body)?;
                return self.quantified(*binder, &variables, &body);
            }
            Kind::Operator(Operator::Tuple) => {
                let constructor = format!("tuple{}", self.tuple(term.parts.len()));
                return self.application(&constructor, &term.parts);
            }
            Kind::Operator(operator) => return self.application(function_for(*operator), &term.parts),
            Kind::Integer(value) => value.to_string(),
            Kind::Float(text) => text.to_string(),
            Kind::String(text) => {
                let spelt = text.chars().map(|letter| {
                    if letter.is_ascii_alphanumeric() || letter == ' ' {
                        letter.to_string()
                    } else {
                        format!("\\u{{{:x}}}", letter as u32)
                    }
                });
                format!("\"{}\"", spelt.collect::<String>())
            }
        };
        self.literals.insert(literal.clone());
        Ok(literal)
    }

    fn application(&mut self, function: &str, arguments: &[Term]) -> Written {
        let arguments = arguments.iter().map(|argument| self.term(argument)).collect::<Result<Vec<_>, _>>()?;
        Ok(if arguments.is_empty() { function.into() } else { format!("({function} {})", arguments.join(" ")) })
    }

    /// A declaration, and the axiom that its result is of its type.
    fn declaration(&mut self, global: &Global) -> Result<(String, Option<String>), Diagnostic> {
        let ((parameters, result), span) = (global.ty.signature(), global.span);
        let sorts = parameters.iter().map(|ty| self.sort(ty, span)).collect::<Result<Vec<_>, _>>()?;
        let declared =
            format!("(declare-fun {} ({}) {})", symbol('~', &global.name), sorts.join(" "), self.sort(result, span)?);
        let variables: Vec<_> = parameters
            .into_iter()
            .enumerate()
            .map(|(n, ty)| Variable { name: format!("x{n}").into(), ty: ty.clone(), span })
            .collect();
        let value = self.term(&Term::atom(&global.name, variables.iter().map(Term::of), span))?;
        let guards = self.guards(&value, result);
        let axiom = (!guards.is_empty())
            .then(|| self.quantified(Binder::Forall, &variables, &format!("(and true {})", guards.join(" "))));
        Ok((declared, axiom.transpose()?))
    }
}

fn function_for(operator: Operator) -> &'static str {
    match operator {
        Operator::Implies => "=>",
        Operator::Or => "or",
        Operator::And => "and",
        Operator::Not => "not",
        Operator::Equal => "=",
        Operator::NotEqual => "distinct",
        Operator::Divide => "floor-div",
        Operator::Remainder => "floor-mod",
        Operator::If => "ite",
        other => other.infix().map_or("-", |infix| infix.0),
    }
}

impl RuleSet<'_> {
    pub fn obligation(&self, assertion: &Assertion) -> Result<Obligation<'_>, Diagnostic> {
        let module = self.module;
        let mut writer = Writer { module, sorts: BTreeSet::new(), names: BTreeSet::new(), literals: BTreeSet::new() };
        let goal = if assertion.question == Some(Question::Consistent) {
            assertion.formula.clone()
        } else {
            assertion.formula.clone().negated()
        };
        let rules = module
            .inclusions()
            .map(|(_, clause)| clause.formula())
            .chain(self.in_force(assertion).into_iter().map(|(_, clause)| clause.formula()));
        let mut allowance = Allowance::new(module);
        let mut axioms = rules
            .chain([goal])
            .map(|formula| writer.term(&allowance.expand(&formula)?))
            .collect::<Result<Vec<_>, _>>()?;
        let (mut declarations, mut used) = (Vec::new(), Vec::<&Global>::new());
        let mut waiting: Vec<&Global> = self.globals().filter(|global| global.definition.is_none()).collect();
        // A declared member shows that its class has one, even if nothing else mentions it.
        waiting
            .iter()
            .filter(|global| matches!(global.ty, Type::Class(_)))
            .for_each(|global| drop(writer.global(&global.name)));
        while let needed = waiting.extract_if(.., |global| writer.names.contains(&*global.name)).collect::<Vec<_>>()
            && !needed.is_empty()
        {
            for global in needed {
                let (declared, axiom) = writer.declaration(global)?;
                declarations.push(declared);
                axioms.extend(axiom);
                used.push(global);
            }
        }
        used.sort_by_key(|global| global.span);
        let lines = writer
            .sorts
            .into_iter()
            .chain(declarations)
            .chain(axioms.into_iter().map(|axiom| format!("(assert {axiom})")));
        let script = format!("{PRELUDE}{}\n(check-sat)\n(get-model)\n", joined(lines, "\n"));
        Ok(Obligation { script, module, used, literals: writer.literals })
    }
}

impl Obligation<'_> {
    /// Reads what Z3 printed for the script; the error is what it complained of.
    pub fn answer(&self, printed: &str) -> Result<Answer, String> {
        let (first, rest) = printed.trim().split_once('\n').unwrap_or((printed.trim(), ""));
        match first.trim() {
            "sat" => Ok(Answer::Satisfiable(model::describe(self, rest))),
            "unsat" => Ok(Answer::Unsatisfiable),
            "unknown" | "timeout" => Ok(Answer::Unknown),
            _ => Err(first.into()),
        }
    }
}
