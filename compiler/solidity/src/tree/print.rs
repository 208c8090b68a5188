//! The tree as text.

use std::fmt::{self, Display, Formatter, Write as _};

use super::tidy::mentions;
use super::{Expr, Function, Mutability, Op, Stmt, Type, walk_expressions, walk_statements};

const WIDTH: usize = 120;
const INDENT: &str = "    ";

impl Display for Type {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "bool",
            Self::Uint => "uint256",
            Self::Int => "int256",
            Self::Operation => "Operation",
            Self::Other(written) => written,
        })
    }
}

impl Mutability {
    /// With the space before it, if there is a keyword.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Pure => " pure",
            Self::View => " view",
            Self::Writes => "",
        }
    }
}

impl Op {
    /// Its symbol, and how tightly it binds.
    fn syntax(self) -> (&'static str, u8) {
        match self {
            Self::Or => ("||", 1),
            Self::And => ("&&", 2),
            Self::Equal => ("==", 3),
            Self::NotEqual => ("!=", 3),
            Self::Less => ("<", 3),
            Self::LessOrEqual => ("<=", 3),
            Self::Greater => (">", 3),
            Self::GreaterOrEqual => (">=", 3),
            Self::BitOr => ("|", 4),
            Self::BitAnd => ("&", 4),
            Self::ShiftLeft => ("<<", 4),
            Self::ShiftRight => (">>", 4),
            Self::Add => ("+", 5),
            Self::Subtract => ("-", 5),
            Self::Multiply => ("*", 6),
            Self::Divide => ("/", 6),
            Self::Remainder => ("%", 6),
        }
    }

    /// Bit operators always get parentheses, since languages disagree on how they bind.
    fn needs_parentheses(self, inner: Self, on_the_left: bool) -> bool {
        let (outer_level, inner_level) = (self.syntax().1, inner.syntax().1);
        match (outer_level, inner_level) {
            _ if self == inner && matches!(self, Self::And | Self::Or | Self::BitOr) => false,
            (4, _) | (_, 4) | (1, 2) | (3, 3) => true,
            _ => inner_level < outer_level || inner_level == outer_level && !on_the_left,
        }
    }
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let tight =
            |inner: &Self| if matches!(inner, Self::Binary(..)) { format!("({inner})") } else { inner.to_string() };
        match self {
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Number(value) if *value >= 1 << 32 && value.count_ones() == 1 => {
                write!(f, "2 ** {}", value.trailing_zeros())
            }
            Self::Number(value) => write!(f, "{value}"),
            Self::Name(_, written) | Self::Variable(written) | Self::Global(written) => f.write_str(written),
            Self::Label(text) => write!(f, "\"{text}\""),
            Self::Member(base, name) => write!(f, "{base}.{name}"),
            Self::Index(base, index) => write!(f, "{base}[{index}]"),
            Self::Storage(_, place) => write!(f, "{place}"),
            Self::Not(inner) => write!(f, "!{}", tight(inner)),
            Self::Complement(inner) => write!(f, "~{}", tight(inner)),
            Self::Binary(op, left, right) => {
                let side = |side: &Self, on_the_left| match side {
                    Self::Binary(inner, ..) if !op.needs_parentheses(*inner, on_the_left) => side.to_string(),
                    _ => tight(side),
                };
                write!(f, "{} {} {}", side(left, true), op.syntax().0, side(right, false))
            }
            Self::Cast(ty, inner) => write!(f, "{ty}({inner})"),
            Self::Call(name, arguments) => write!(f, "{name}({})", list(arguments)),
            Self::NewValues(length) => write!(f, "new int256[]({length})"),
        }
    }
}

/// The first parameter is the serial; `indexed` is the position of the one that is a topic.
pub fn event_declaration(name: &str, parameters: &[(Type, String)], indexed: Option<usize>) -> String {
    let each = parameters.iter().enumerate().map(|(position, (ty, name))| {
        format!("{ty}{} {name}", if Some(position) == indexed { " indexed" } else { "" })
    });
    format!("event {name}({})", list(each))
}

struct Printer {
    text: String,
    depth: usize,
}

impl Printer {
    fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.text, "{}{line}", INDENT.repeat(self.depth));
    }

    fn fits(&self, line: &str) -> bool {
        self.depth * INDENT.len() + line.len() <= WIDTH
    }

    /// A long run of `&&` or `||` goes one operand to a line.
    fn wrapped(&mut self, before: &str, expr: &Expr, after: &str) {
        let line = format!("{before}{expr}{after}");
        let Expr::Binary(op @ (Op::And | Op::Or), ..) = expr else { return self.line(line) };
        if self.fits(&line) {
            return self.line(line);
        }
        let (mut pending, mut operands) = (vec![expr], Vec::new());
        while let Some(next) = pending.pop() {
            match next {
                Expr::Binary(inner, left, right) if inner == op => pending.extend([&**right, &**left]),
                Expr::Binary(inner, ..) if op.needs_parentheses(*inner, false) => operands.push(format!("({next})")),
                _ => operands.push(next.to_string()),
            }
        }
        let joint = format!("\n{}{} ", INDENT.repeat(self.depth + 1), op.syntax().0);
        self.line(format!("{before}{}{after}", operands.join(&joint)));
    }

    fn nested(&mut self, block: &[Stmt]) {
        self.depth += 1;
        block.iter().for_each(|statement| self.statement(statement));
        self.depth -= 1;
    }

    fn conditional(&mut self, keyword: &str, condition: &Expr, then: &[Stmt], otherwise: &[Stmt]) {
        let shown: Vec<&Stmt> = then.iter().filter(|statement| !matches!(statement, Stmt::Charge(_))).collect();
        if let ([only], [], "if") = (&shown[..], otherwise, keyword)
            && let Some(line) =
                simple(only).map(|only| format!("if ({condition}) {only}")).filter(|line| self.fits(line))
        {
            return self.line(line);
        }
        self.wrapped(&format!("{keyword} ("), condition, ") {");
        self.nested(then);
        match otherwise {
            [] => {}
            [Stmt::If(condition, then, otherwise)] => return self.conditional("} else if", condition, then, otherwise),
            _ => {
                self.line("} else {");
                self.nested(otherwise);
            }
        }
        self.line("}");
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Comment(text) => self.line(format_args!("// {text}")),
            Stmt::Let(ty, name, value) => self.wrapped(&format!("{ty} {name} = "), value, ";"),
            Stmt::Return(Some(value)) => self.wrapped("return ", value, ";"),
            Stmt::If(condition, then, otherwise) => self.conditional("if", condition, then, otherwise),
            Stmt::For(repeat) => {
                let ((ty, name, start), condition) = (&repeat.counter, &repeat.condition);
                if repeat.once {
                    self.line(format_args!("{ty} {name} = {start};"));
                    return self.conditional("if", condition, &repeat.body, &[]);
                }
                let advance = repeat.advance.as_ref().map_or_else(
                    || format!("++{name}"),
                    |next| if next == condition { String::new() } else { format!("{name} = {next}") },
                );
                self.line(format_args!(
                    "{}) {{",
                    format!("for ({ty} {name} = {start}; {condition}; {advance}").trim_end()
                ));
                self.nested(&repeat.body);
                self.line("}");
            }
            other => simple(other).into_iter().for_each(|line| self.line(line)),
        }
    }
}

/// A statement that can follow an `if` on its line.
fn simple(statement: &Stmt) -> Option<String> {
    Some(match statement {
        Stmt::Assign(target, op, value) => format!("{target} {}= {value};", op.map_or("", |op| op.syntax().0)),
        Stmt::Do(expr) => format!("{expr};"),
        Stmt::Return(None) => "return;".into(),
        Stmt::Return(Some(value)) => format!("return {value};"),
        Stmt::Emit(event, arguments) => format!("emit {event}({});", list(arguments)),
        Stmt::Revert(error, arguments) => format!("revert {error}({});", list(arguments)),
        _ => return None,
    })
}

impl Function {
    /// As a member of a contract, with an empty line before it and no line end after it.
    pub fn print(&self, mutability: Mutability) -> String {
        let mut printer = Printer { text: "\n".into(), depth: 1 };
        for (position, line) in self.doc.iter().enumerate() {
            let tag = if position > 0 {
                ""
            } else if self.external {
                "@notice "
            } else {
                "@dev "
            };
            printer.line(format!("/// {tag}{line}").trim_end());
        }
        let named = |(ty, name): &(Type, String)| {
            if mentions(&self.body, name) { format!("{ty} {name}") } else { format!("{ty} /* {name} */") }
        };
        let parameters: Vec<String> = self.parameters.iter().map(named).collect();
        let mut tail = String::from(if self.external { " external" } else { " internal" });
        tail += mutability.keyword();
        tail.extend(self.returns.map(|ty| format!(" returns ({ty})")));
        let opening = if self.body.is_empty() { "{}" } else { "{" };
        let heading = format!("function {}({}){tail} {opening}", self.name, parameters.join(", "));
        if printer.fits(&heading) {
            printer.line(heading);
        } else {
            printer.line(format_args!(
                "function {}(\n        {}\n    ){tail} {opening}",
                self.name,
                parameters.join(",\n        ")
            ));
        }
        if !self.body.is_empty() {
            // Values are at most 64 bits and indexes fit a word, so nothing here can wrap.
            let mut calculates = false;
            walk_expressions(&self.body, &mut |expr| {
                calculates |= matches!(expr, Expr::Binary(op, ..) if op.syntax().1 >= 5)
            });
            walk_statements(&self.body, &mut |statement| {
                calculates |= matches!(statement, Stmt::For(_) | Stmt::Assign(_, Some(Op::Add), _))
            });
            if calculates {
                printer.depth += 1;
                printer.line("unchecked {");
                printer.nested(&self.body);
                printer.line("}");
                printer.depth -= 1;
            } else {
                printer.nested(&self.body);
            }
            printer.line("}");
        }
        printer.text
    }
}
