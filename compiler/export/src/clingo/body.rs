//! A formula as the body of an answer-set rule.
//!
//! A body can only be a conjunction of literals, so anything nested becomes a helper predicate.
//! A helper's rule repeats the literals around it, which is what binds its variables.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aggregate, Aspect, Formula, Predicate, Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Comparison, Primitive, TypeId};

use super::{Writer, role};

/// Listing a larger domain would take clingo too long.
const WIDEST_DOMAIN: u128 = 10_000_000;

pub fn application(name: &str, arguments: &[String]) -> String {
    if arguments.is_empty() { name.into() } else { format!("{name}({})", arguments.join(",")) }
}

pub fn string(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

impl Writer<'_> {
    pub(super) fn constant(&mut self, primitive: Primitive, value: i64) -> String {
        match primitive {
            Primitive::Text if self.symbols.text(value).contains('\0') => self.refuse("a string has a NUL character"),
            Primitive::Int if i32::try_from(value).is_err() => self.refuse("its integers have 32 bits"),
            _ => {}
        }
        if primitive == Primitive::Text { string(self.symbols.text(value)) } else { format!("({value})") }
    }

    /// The predicate that lists a finite type's values, written out when it is first needed.
    fn domain(&mut self, ty: TypeId) -> String {
        let (values, primitive) =
            (self.spec[ty].values().cloned().unwrap_or_default(), self.spec[ty].leaves[0].primitive);
        if let Some(number) = self.domains.iter().position(|known| known.0 == primitive && known.1 == values) {
            return format!("domain{number}");
        }
        if values.len() > WIDEST_DOMAIN {
            self.refuse(&format!("`{}` has more than {WIDEST_DOMAIN} values", self.spec[ty].name));
            return "refused".into();
        }
        let members: Vec<String> = match primitive {
            Primitive::Text => values.iter().map(|value| self.constant(primitive, value)).collect(),
            Primitive::Int => values
                .ranges()
                .iter()
                .map(|&(low, high)| format!("{}..{}", self.constant(primitive, low), self.constant(primitive, high)))
                .collect(),
        };
        let name = format!("domain{}", self.domains.len());
        self.line(format_args!("{name}({}).", members.join(";")));
        self.domains.push((primitive, values));
        name
    }

    pub(super) fn in_domain(&mut self, ty: TypeId, row: &[String]) -> Vec<String> {
        let spec = self.spec;
        spec[ty]
            .leaves
            .iter()
            .zip(row)
            .filter(|(leaf, _)| spec[leaf.ty].finite)
            .map(|(leaf, value)| format!("{}({value})", self.domain(leaf.ty)))
            .collect()
    }

    fn fresh(&mut self, prefix: &str) -> String {
        self.fresh += 1;
        format!("{prefix}{}", self.fresh)
    }
}

#[derive(Clone)]
pub struct Body {
    pub literals: Vec<String>,
    /// What each slot that has a value stands for.
    values: BTreeMap<Slot, String>,
}

impl Body {
    pub fn new(given: &[String], context: &[String]) -> Self {
        Self { literals: context.to_vec(), values: given.iter().cloned().enumerate().collect() }
    }

    fn knows(&self, slots: &[Slot]) -> bool {
        slots.iter().all(|slot| self.values.contains_key(slot))
    }

    fn term(&self, writer: &mut Writer<'_>, term: &Term) -> String {
        match term {
            Term::Int(value) => writer.constant(Primitive::Int, *value),
            Term::Text(symbol) => writer.constant(Primitive::Text, *symbol),
            Term::Slot(slot) => self.values.get(slot).cloned().unwrap_or_else(|| {
                writer.refuse("a variable has no values that could be listed");
                "0".into()
            }),
            Term::Arithmetic(op, left, right) => {
                let (a, b) = (self.term(writer, left), self.term(writer, right));
                // clingo rounds towards zero.
                let remainder = format!("(({a}\\{b}+{b})\\{b})");
                match op {
                    Arithmetic::Add => format!("({a}+{b})"),
                    Arithmetic::Subtract => format!("({a}-{b})"),
                    Arithmetic::Multiply => format!("({a}*{b})"),
                    Arithmetic::Divide => format!("(({a}-{remainder})/{b})"),
                    Arithmetic::Remainder => remainder,
                }
            }
        }
    }

    pub fn row(&mut self, writer: &mut Writer<'_>, terms: &[Term]) -> Vec<String> {
        terms.iter().map(|term| self.term(writer, term)).collect()
    }

    /// A term where it may give its slot a value. Arithmetic on unknown slots is equated later.
    fn binding(&mut self, writer: &mut Writer<'_>, term: &Term, later: &mut Vec<(String, Term)>) -> String {
        match term {
            Term::Slot(slot) => self.values.entry(*slot).or_insert_with(|| writer.fresh("V")).clone(),
            _ if term.all_slots(|slot| self.values.contains_key(&slot)) => self.term(writer, term),
            _ => {
                later.push((writer.fresh("V"), term.clone()));
                later[later.len() - 1].0.clone()
            }
        }
    }

    /// This body with `formula` added, unless that is plainly false.
    pub fn under(mut self, writer: &mut Writer<'_>, formula: &Formula) -> Option<Self> {
        if formula.is(false) {
            return None;
        }
        let (spec, mut rest, mut later) = (writer.spec, Vec::new(), Vec::new());
        for conjunct in formula.conjuncts() {
            match conjunct {
                Formula::Atom(predicate, terms) if spec.logic[*predicate].enumerable => {
                    let row: Vec<String> = terms.iter().map(|term| self.binding(writer, term, &mut later)).collect();
                    self.literals.push(writer.atom(predicate.ty, role(*predicate), &row));
                }
                Formula::InDomain(ty, term) => {
                    let value = self.binding(writer, term, &mut later);
                    self.literals.push(format!("{}({value})", writer.domain(*ty)));
                }
                other => rest.push(other),
            }
        }
        while !rest.is_empty() || !later.is_empty() {
            // Plain tests go first, so that the helpers after them have less to go through.
            for (variable, term) in later
                .extract_if(.., |(_, term)| term.all_slots(|slot| self.values.contains_key(&slot)))
                .collect::<Vec<_>>()
            {
                self.literals.push(format!("{variable} = {}", self.term(writer, &term)));
            }
            if let Some(index) = rest.iter().position(|conjunct| self.assign(writer, conjunct)) {
                rest.remove(index);
                continue;
            }
            let is_known = |conjunct: &Formula| match conjunct {
                Formula::Aggregate(aggregate) => {
                    conjunct.free_slots().iter().all(|slot| *slot == aggregate.result || self.values.contains_key(slot))
                }
                _ => self.knows(&conjunct.free_slots()),
            };
            let comparison =
                rest.iter().position(|conjunct| matches!(conjunct, Formula::Compare(..)) && is_known(conjunct));
            let next = comparison
                .or_else(|| rest.iter().position(|conjunct| is_known(conjunct)))
                .or_else(|| rest.iter().position(|conjunct| matches!(conjunct, Formula::Or(_))));
            let Some(next) = next else {
                (!rest.is_empty() || !later.is_empty())
                    .then(|| writer.refuse("a variable has no values that could be listed"));
                break;
            };
            let literal = self.literal(writer, rest.remove(next));
            self.literals.push(literal);
        }
        Some(self)
    }

    /// Gives a slot its value if `formula` equates it with something known.
    fn assign(&mut self, writer: &mut Writer<'_>, formula: &Formula) -> bool {
        let Formula::Compare(Comparison::Equal, left, right) = formula else { return false };
        for (unknown, known) in [(left, right), (right, left)] {
            if let Term::Slot(slot) = unknown
                && !self.knows(&[*slot])
                && known.all_slots(|slot| self.values.contains_key(&slot))
            {
                let (variable, value) = (self.binding(writer, unknown, &mut Vec::new()), self.term(writer, known));
                self.literals.push(format!("{variable} = {value}"));
                return true;
            }
        }
        false
    }

    fn literal(&mut self, writer: &mut Writer<'_>, formula: &Formula) -> String {
        match formula {
            Formula::Compare(op, left, right) => {
                let symbol = match op {
                    Comparison::Equal => "=",
                    Comparison::NotEqual => "!=",
                    Comparison::Less => "<",
                    Comparison::LessOrEqual => "<=",
                    Comparison::Greater => ">",
                    Comparison::GreaterOrEqual => ">=",
                };
                format!("{} {symbol} {}", self.term(writer, left), self.term(writer, right))
            }
            Formula::Not(inner) if matches!(**inner, Formula::Atom(..)) => {
                format!("not {}", self.literal(writer, inner))
            }
            Formula::Not(inner) => format!("not {}", self.helper(writer, inner)),
            Formula::Atom(predicate, terms) => {
                let row = self.row(writer, terms);
                self.test(writer, *predicate, &row)
            }
            Formula::Aggregate(aggregate) => self.aggregate(writer, aggregate, formula),
            _ => self.helper(writer, formula),
        }
    }

    /// An atom that is true when `formula` is. It gives values to the free slots that have none.
    fn helper(&mut self, writer: &mut Writer<'_>, formula: &Formula) -> String {
        let (name, slots) =
            (writer.fresh("helper"), formula.free_slots().into_iter().map(Term::Slot).collect::<Vec<_>>());
        let alternatives = match formula {
            Formula::Or(parts) => parts.iter().collect(),
            Formula::Exists(_, body) => vec![&**body],
            other => vec![other],
        };
        for alternative in alternatives {
            if let Some(mut body) = self.clone().under(writer, alternative) {
                let head = application(&name, &body.row(writer, &slots));
                writer.rule(&head, &body.literals);
            }
        }
        application(&name, &slots.iter().map(|slot| self.binding(writer, slot, &mut Vec::new())).collect::<Vec<_>>())
    }

    fn aggregate(&mut self, writer: &mut Writer<'_>, aggregate: &Aggregate, formula: &Formula) -> String {
        let inputs: Vec<Term> =
            formula.free_slots().into_iter().filter(|&slot| slot != aggregate.result).map(Term::Slot).collect();
        let (inputs, member, total) = (self.row(writer, &inputs), writer.fresh("member"), writer.fresh("total"));
        if let Some(mut body) = self.clone().under(writer, &aggregate.body) {
            let binding = body.row(writer, &aggregate.slots.iter().copied().map(Term::Slot).collect::<Vec<_>>());
            let head = application(
                &member,
                &[inputs.clone(), vec![body.term(writer, &aggregate.term), application("of", &binding)]].concat(),
            );
            writer.rule(&head, &body.literals);
        }
        let with = |name: &str, last: &[&str]| {
            application(name, &inputs.iter().cloned().chain(last.iter().map(|&text| text.into())).collect::<Vec<_>>())
        };
        let function = match aggregate.op {
            Aggregation::Count | Aggregation::Sum => "sum",
            Aggregation::Max => "max",
            Aggregation::Min => "min",
        };
        let gather = format!("N = #{function} {{ T,B : {} }}", with(&member, &["T", "B"]));
        writer.rule(
            &with(&total, &["N"]),
            &[&self.literals[..], &[gather, "N != #inf".into(), "N != #sup".into()]].concat(),
        );
        writer.rule(
            &with(&total, &["0"]),
            &[&self.literals[..], &[format!("not {}", with(&member, &["_", "_"]))]].concat(),
        );
        with(&total, &[&self.binding(writer, &Term::Slot(aggregate.result), &mut Vec::new())])
    }

    /// An atom that is true when `row` is in `predicate`, whether or not that can be listed.
    fn test(&self, writer: &mut Writer<'_>, predicate: Predicate, row: &[String]) -> String {
        let spec = writer.spec;
        if spec.logic[predicate].enumerable {
            return writer.atom(predicate.ty, role(predicate), row);
        }
        let head = application(&writer.fresh("helper"), row);
        if predicate.aspect == Aspect::Enabled {
            let blocked = self.blocked(writer, predicate.ty, row);
            writer.rule(&head, &[&self.literals[..], &[format!("not {blocked}")]].concat());
        }
        // Such a rule's head is its first slots.
        for rule in &spec.logic[predicate].rules {
            Self::new(row, &self.literals)
                .under(writer, &rule.body)
                .into_iter()
                .for_each(|body| writer.rule(&head, &body.literals));
        }
        head
    }

    /// The literals that are true when `row` is not in `predicate`.
    pub fn fails(self, writer: &mut Writer<'_>, predicate: Predicate, row: &[String]) -> Vec<String> {
        let passes = self.test(writer, predicate, row);
        [self.literals, vec![format!("not {passes}")]].concat()
    }

    /// An atom that is true when `row` leads by `Syncs with` to something that is not ready.
    fn blocked(&self, writer: &mut Writer<'_>, ty: TypeId, row: &[String]) -> String {
        let (spec, reach, blocked, root) =
            (writer.spec, writer.fresh("reach"), writer.fresh("blocked"), application("of", row));
        let reaches = |root: &str, ty: TypeId, row: &[String]| {
            format!("{reach}({root},{})", application(&format!("t{}", ty.0), row))
        };
        writer.rule(&reaches(&root, ty, row), &self.literals);
        let (mut pending, mut written) = (vec![ty], BTreeSet::new());
        while let Some(id) = pending.pop() {
            if written.insert(id) {
                let node = writer.variables(id);
                let context = [reaches("Root", id, &node)];
                let unready = Self::new(&node, &context).fails(writer, spec.ready(id), &node);
                writer.rule(&format!("{blocked}(Root)"), &unready);
                // What is not ready is not followed, which ends a chain of ever new values.
                let ready = [context[0].clone(), Self::new(&node, &context).test(writer, spec.ready(id), &node)];
                for sync in &spec.logic.transition(id).syncs {
                    writer.derive(&sync.rule, &node, &ready, |_, target| reaches("Root", sync.ty, target));
                    pending.push(sync.ty);
                }
            }
        }
        format!("{blocked}({root})")
    }
}
