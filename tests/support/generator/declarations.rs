//! Random types, with their clauses.

use super::{DEADLINE, EXTREMES, Generator, Scope, Sort, Type};

impl Generator {
    fn atomic(&mut self, name: &str, identity: &str, values: &[&str]) -> String {
        let (is_int, fields) = (values[0].parse::<i64>().is_ok(), vec![(name.to_owned(), self.types.len())]);
        self.types.push(Type {
            name: name.into(),
            sort: Sort::Fact,
            fields,
            values: values.iter().map(|&value| value.into()).collect(),
            is_int,
        });
        self.horizon = self.types.len();
        format!("{name} Identified by {identity}")
    }

    /// Adds a product type, and returns the names of its fields.
    fn product(&mut self, name: &str, sort: Sort, leading: &[usize], more: usize) -> Vec<String> {
        let candidates = self.visible(|ty| !ty.values.is_empty());
        let nested = self.visible(|ty| {
            ty.sort == Sort::Fact
                && ty.values.is_empty()
                && ty.fields.len() <= 2
                && ty.fields.iter().all(|(_, field)| *field < 5)
        });
        let mut types = leading.to_vec();
        for _ in 0..more {
            types.push(if !nested.is_empty() && self.chance(0.1) {
                self.pick(&nested)
            } else {
                self.pick(&candidates)
            });
        }
        let named = |(position, &ty): (usize, &usize)| {
            (
                format!(
                    "{}{}",
                    self.types[ty].name,
                    "'".repeat(types[..position].iter().filter(|&&other| other == ty).count())
                ),
                ty,
            )
        };
        let mut fields: Scope = types.iter().enumerate().map(named).collect();
        if self.rarely(0.3) {
            fields.iter_mut().filter(|(name, _)| name == "person").for_each(|(name, _)| *name = "owner".into());
        }
        self.types.push(Type { name: name.into(), sort, fields: fields.clone(), values: Vec::new(), is_int: false });
        fields.into_iter().map(|(name, _)| name).collect()
    }

    pub(super) fn declarations(&mut self, wide: bool) -> Vec<String> {
        let level = self.pick(&["0..3", "-2..2", "1, 2, 5", "1..3", "0..3", if wide { "1..40" } else { "1..2" }]);
        let mut declarations = vec![
            format!("Fact {}", self.atomic("person", "Ann, Ben, Cas", &["Ann", "Ben", "Cas"])),
            format!("Fact {}", self.atomic("level", level, &["1", "2"])),
            format!("Fact {}", self.atomic("guest", "String", &["Ben", "Dee", "\"é x\""])),
            format!(
                "{} {}",
                self.pick(&["Fact", "Fact", "Fact", "Var", "Open Var"]),
                self.atomic("amount", "Int", &["0", "1", "2", "-1", "7"])
            ),
            format!("Fact {}", self.atomic("colour", "Red, Cas", &["Red", "Cas"])),
        ];
        declarations.push("Placeholder owner For person".into());
        if self.rarely(0.25) {
            self.types[3].values.extend(EXTREMES[..3].iter().map(|&value| value.into()));
        }
        if self.open {
            declarations.extend(self.time_and_defaults());
        }
        if self.rarely(if self.open { 0.1 } else { 0.25 }) {
            declarations.push(self.composite_party());
        }
        let names = ["ay", "bee", "cee", "dee", "ee"];
        for name in &names[..2 + self.below(3)] {
            declarations.push(self.fact(name));
        }
        if self.rarely(0.3) {
            declarations.push(self.derived_atomic());
        }
        if self.rarely(0.2) {
            declarations.extend(self.mutual_recursion());
        }
        for (name, probability) in [("owes", 0.8), ("must", 0.25)] {
            if self.chance(probability) {
                declarations.push(self.duty(name));
            }
        }
        let (first, mut headings) = (self.types.len(), Vec::new());
        for name in &["act-a", "act-b", "act-c"][..1 + self.below(3)] {
            headings.push(self.transition_heading(name));
        }
        for (ty, heading) in (first..).zip(headings) {
            declarations.push(heading + &self.transition_clauses(ty, first));
        }
        self.horizon = self.types.len();
        let (duties, acts) = (self.visible(|ty| ty.sort == Sort::Duty), self.visible(|ty| ty.sort == Sort::Transition));
        if !duties.is_empty() && self.chance(0.35) {
            let (duty, act, link) =
                (self.pick(&duties), self.pick(&acts), self.pick(&["Enforced", "Created", "Terminated"]));
            // A rule may test `Violated`, and then being enforced could close a cycle through negation.
            if self.wild
                || link != "Enforced"
                || !declarations.iter().any(|declaration| declaration.contains("Violated("))
            {
                declarations.push(format!("Extend Duty {} {link} by {}", self.types[duty].name, self.types[act].name));
            }
        }
        if self.chance(0.4) {
            let (condition, until) = (self.condition(&Scope::new(), 2), self.sometimes(0.3, " || today < 2027-01-20"));
            declarations.push(format!("Invariant always When {condition}{until}"));
            self.product("always", Sort::Invariant, &[], 0);
        }
        declarations
    }

    /// `text`, now and then, in an open world.
    fn sometimes(&mut self, probability: f64, text: &'static str) -> &'static str {
        if self.open && self.chance(probability) { text } else { "" }
    }

    /// The clock is not among the types, so that nothing states it or uses it in any other way.
    fn time_and_defaults(&mut self) -> Vec<String> {
        let deadline = self.atomic("deadline", "Int", &["20820", "2027-01-05", "2027-02-01"]);
        let mut declarations = vec!["Var today Identified by Int".to_owned(), format!("Fact {deadline}")];
        if self.chance(0.3) {
            let (holder, fallback) = self.pick(&[(0, "Ann"), (2, "Dee")]);
            let field = self.product("chair", Sort::Fact, &[holder], 0).remove(0);
            declarations.push(format!(
                "Fact chair Identified by {field} Derived from chair({fallback}) When Not(Exists chair1: chair1)"
            ));
            self.horizon = self.types.len();
        }
        declarations
    }

    /// A condition that time can make true, and never false.
    fn lateness(&mut self, scope: &Scope) -> String {
        let mut moments = self.at_hand(scope, |ty| ty == DEADLINE);
        moments.extend((moments.is_empty() || self.chance(0.1)).then(|| "2027-01-10".to_owned()));
        let form = self.pick(&["today > @", "today >= @", "@ + 2 < today", "today - @ > 3", "!(today <= @)"]);
        form.replace('@', &self.pick(&moments))
    }

    fn composite_party(&mut self) -> String {
        let leading: &[usize] = self.pick(&[&[][..], &[0, 4], &[4, 1], &[0]]);
        let fields = self.product("body", Sort::Fact, leading, 0);
        self.horizon = self.types.len();
        if fields.is_empty() { "Bool body".into() } else { format!("Fact body Identified by {}", fields.join(" * ")) }
    }

    fn party(&mut self) -> usize {
        let composite = self.types.iter().position(|ty| ty.name == "body");
        composite.filter(|_| self.chance(0.5)).unwrap_or_else(|| {
            let parties = if self.open { [0, 2, 2, 2, 0] } else { [0, 0, 0, 2, 1] };
            self.pick(&parties)
        })
    }

    fn derived_atomic(&mut self) -> String {
        let (identity, values): (_, &[&str]) = self.pick(&[
            ("Int", &["0", "1", "3"][..]),
            ("1..4", &["1", "2", "4"]),
            ("String", &["Ann", "Dee"]),
            ("Ann, Red", &["Ann", "Red"]),
        ]);
        let (ty, heading) = (self.types.len(), self.atomic("score", identity, values));
        self.horizon = ty;
        let rule = if identity.starts_with(['I', 'S']) { self.derivation(ty) } else { self.rule(ty) };
        self.horizon = ty + 1;
        format!("Fact {heading}{rule}")
    }

    fn mutual_recursion(&mut self) -> Vec<String> {
        let first = self.types.len();
        let headings = ["ping", "pong"].map(|name| {
            let leading: &[usize] = self.pick(&[&[0][..], &[1], &[0, 0], &[0, 1]]);
            format!("Fact {name} Identified by {}", self.product(name, Sort::Fact, leading, 0).join(" * "))
        });
        let mut declarations = Vec::new();
        for ((ty, other), heading) in [(first, first + 1), (first + 1, first)].into_iter().zip(headings) {
            let (scope, base) =
                (self.types[ty].fields.clone(), if ty == first { self.rule(ty) } else { String::new() });
            declarations.push(format!(
                "{heading}{base} Holds when {} && {}",
                self.instance(other, &scope, 1),
                self.condition(&scope, 0)
            ));
        }
        self.horizon = self.types.len();
        declarations
    }

    fn fact(&mut self, name: &str) -> String {
        let (ty, width) = (self.types.len(), self.pick(&[0, 1, 1, 2, 2, 2, 3]));
        let fields = self.product(name, Sort::Fact, &[], width);
        let keyword = self.pick(&["Fact", "Fact", "Fact", "Fact", "Fact", "Function", "Var", "Open Fact"]);
        let mut text = if fields.is_empty() {
            format!("Bool {name}")
        } else {
            format!("{keyword} {name} Identified by {}", fields.join(" * "))
        };
        let scope = self.types[ty].fields.clone();
        if self.chance(0.12) {
            text += &format!(" Where {}", self.condition(&scope, 0));
        }
        if self.wild && self.chance(0.3) {
            self.horizon = ty + 1;
        }
        for _ in 0..self.pick(&[0, 0, 1, 1, 2]) {
            text += &self.rule(ty);
        }
        if self.chance(0.25) {
            text += &self.recursive_rule(ty);
        }
        self.horizon = ty;
        if self.chance(0.12) {
            text += &format!(" Conditioned by {}", self.condition(&scope, 1));
        }
        self.horizon = ty + 1;
        text
    }

    fn rule(&mut self, ty: usize) -> String {
        if self.chance(0.65) {
            return format!(" Holds when {}", self.condition(&self.types[ty].fields.clone(), 2));
        }
        self.derivation(ty)
    }

    fn derivation(&mut self, ty: usize) -> String {
        let mut scope = Scope::new();
        let variables = self.quantify(&mut scope);
        // A rule that reads what it derives and adds to it might never end.
        let depth = usize::from(self.horizon <= ty);
        format!(
            " Derived from (Foreach {variables}: {} When {})",
            self.instance(ty, &scope, depth),
            self.condition(&scope, 1)
        )
    }

    fn recursive_rule(&mut self, ty: usize) -> String {
        let Type { name, fields, .. } = self.types[ty].clone();
        let is_small =
            fields.iter().all(|(_, field)| matches!(self.types[*field].name.as_str(), "person" | "level" | "colour"));
        let earlier: Vec<String> =
            fields.iter().map(|(field, _)| if field == "level" { "level - 1".into() } else { field.clone() }).collect();
        if is_small && earlier.iter().any(|argument| argument == "level - 1") && self.chance(0.5) {
            return format!(" Holds when !{name}({}) && {}", earlier.join(", "), self.condition(&fields, 0));
        }
        // Under the tested reading, a rule that asks about itself for new values is refused.
        format!(" Holds when {} && {}", self.instance(ty, &fields, usize::from(!self.open)), self.condition(&fields, 0))
    }

    fn duty(&mut self, name: &str) -> String {
        let (ty, parties, more) = (self.types.len(), [self.party(), self.pick(&[0, 4])], self.below(2));
        let is_timed = self.open && self.chance(0.75);
        let leading: Vec<usize> = parties.into_iter().chain(is_timed.then_some(DEADLINE)).collect();
        let fields = self.product(name, Sort::Duty, &leading, if is_timed { 0 } else { more });
        let mut text = format!("Duty {name} Holder {} Claimant {}{}", fields[0], fields[1], related(&fields[2..]));
        if is_timed {
            let scope = self.types[ty].fields.clone();
            let also = if self.chance(0.4) { format!(" && {}", self.condition(&scope, 1)) } else { String::new() };
            text += &format!(" Violated when {}{also}", self.lateness(&scope));
        }
        for _ in 0..self.pick(if is_timed { &[0, 0, 0, 1] } else { &[1, 1, 1, 2, 0] }) {
            text += &format!(" Violated when {}", self.condition(&self.types[ty].fields.clone(), 2));
        }
        if self.chance(0.3) {
            text += &self.rule(ty);
        }
        self.horizon = ty + 1;
        text
    }

    fn transition_heading(&mut self, name: &str) -> String {
        let (keyword, more) = (self.pick(&["Act", "Act", "Act", "Event", "Physical"]), self.below(3));
        if keyword == "Event" {
            return format!("Event {name}{}", related(&self.product(name, Sort::Transition, &[], more)));
        }
        let actor = self.party();
        let fields = self.product(name, Sort::Transition, &[actor], more);
        format!("{keyword} {name} Actor {}{}", fields[0], related(&fields[1..]))
    }

    fn transition_clauses(&mut self, ty: usize, first: usize) -> String {
        let (scope, mut text) = (self.types[ty].fields.clone(), String::new());
        self.horizon = first;
        if self.chance(0.7) {
            text += &self.rule(ty);
        }
        if self.chance(0.35) {
            text += &format!(" Conditioned by {}", self.condition(&scope, 1));
        }
        if self.open && self.chance(0.3) {
            text += &format!(" Conditioned by {}({})", self.pick(&["", "Not"]), self.lateness(&scope));
        }
        let duties = self.visible(|ty| ty.sort == Sort::Duty);
        if self.open && !duties.is_empty() && self.chance(0.7) {
            text += &self.duty_effect(&duties, &scope);
        }
        for position in 0..1 + self.below(4) {
            let syncs = position == 0 && self.chance(0.3);
            self.horizon = if syncs { first } else { self.types.len() };
            let (keyword, target) = match syncs {
                true => ("Syncs with", first + self.below(self.types.len() - first)),
                false => (
                    self.pick(&["Creates", "Creates", "Creates", "Terminates", "Terminates", "Obfuscates"]),
                    self.below(self.types.len()),
                ),
            };
            let mut inner = scope.clone();
            let each =
                if self.chance(0.2) { format!("Foreach {}: ", self.quantify(&mut inner)) } else { String::new() };
            let instance = self.instance(target, &inner, usize::from(!syncs));
            let when = if self.chance(0.35) || !each.is_empty() {
                format!(" When {}", self.condition(&inner, 1))
            } else {
                String::new()
            };
            text += &format!(" {keyword} ({each}{instance}{when})");
        }
        text
    }

    /// Begins a duty that falls due soon, or ends those of a party.
    fn duty_effect(&mut self, duties: &[usize], scope: &Scope) -> String {
        let duty = self.pick(duties);
        let Type { name, fields, .. } = self.types[duty].clone();
        if self.chance(0.4) {
            return format!(
                " Terminates (Foreach {name}7: {name}7 When {name}7.({}) == {})",
                fields[0].0,
                self.argument(fields[0].1, scope, 0)
            );
        }
        let each = fields.iter().map(|&(_, ty)| match ty {
            DEADLINE => format!("today + {}", self.pick(&[0, 1, 5, -1])),
            _ => self.argument(ty, scope, 0),
        });
        format!(" Creates {name}({})", each.collect::<Vec<_>>().join(", "))
    }
}

fn related(fields: &[String]) -> String {
    if fields.is_empty() { String::new() } else { format!(" Related to {}", fields.join(", ")) }
}
