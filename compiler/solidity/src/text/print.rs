//! The tree as text.

use std::fmt::{self, Display, Formatter, Write as _};

use std::collections::BTreeMap;

use eflintc_model::Change;

use crate::tree::{
    Advance, Callee, Expr, FunctionId, Known, Module, Mutability, Op, Opaque, Parameter, Phase, Stmt, Type, mentions,
    walk_expressions, walk_statements,
};

const WIDTH: usize = 120;
const INDENT: &str = "    ";

impl Display for Type {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "bool",
            Self::Uint => "uint256",
            Self::Int => "int256",
            Self::Address => "address",
            Self::Text => "string calldata",
            Self::Selector => "bytes4",
            Self::Operation => "Operation",
            Self::Enum(name) => name,
            Self::Values => "int256[] memory",
            Self::Row(width) => return write!(f, "int256[{width}] memory"),
            Self::Instances => "Instances memory",
            Self::Opaque(Opaque::Phrases) => "Phrase[] calldata",
            Self::Opaque(Opaque::Bindings) => "Binding[] calldata",
            Self::Opaque(Opaque::Addresses) => "address[] calldata",
            Self::Opaque(Opaque::Bytes) => "bytes calldata",
        })
    }
}

impl Known {
    fn written(self) -> &'static str {
        match self {
            Self::Recorder => "RECORDER",
            Self::Numbered => "NUMBERED",
            Self::Names => "NAME_COUNT",
            Self::Operation(Change::Create) => "Operation.Create",
            Self::Operation(Change::Terminate) => "Operation.Terminate",
            Self::Operation(Change::Obfuscate) => "Operation.Obfuscate",
            Self::Trigger => "Operation.Trigger",
            Self::Phase(Phase::Admit) => "PHASE_ADMIT",
            Self::Phase(Phase::Before) => "PHASE_BEFORE",
            Self::Phase(Phase::Write) => "PHASE_WRITE",
            Self::Phase(Phase::Derive) => "PHASE_DERIVE",
            Self::Phase(Phase::After) => "PHASE_AFTER",
        }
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
            Self::BitAnd => ("&", 4),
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
            _ if self == inner && matches!(self, Self::And | Self::Or) => false,
            (4, _) | (_, 4) | (1, 2) | (3, 3) => true,
            _ => inner_level < outer_level || inner_level == outer_level && !on_the_left,
        }
    }
}

/// What it takes to print the functions of one module.
pub struct Printer<'a> {
    pub module: &'a Module,
    pub mutabilities: BTreeMap<FunctionId, Mutability>,
    /// The contract that has each external function.
    pub owners: BTreeMap<FunctionId, &'a str>,
}

impl Printer<'_> {
    fn list(&self, items: &[Expr]) -> String {
        items.iter().map(|item| self.expr(item)).collect::<Vec<_>>().join(", ")
    }

    fn tight(&self, expr: &Expr) -> String {
        if matches!(expr, Expr::Binary(..)) { format!("({})", self.expr(expr)) } else { self.expr(expr) }
    }

    fn operand(&self, op: Op, side: &Expr, on_the_left: bool) -> String {
        match side {
            Expr::Binary(inner, ..) if !op.needs_parentheses(*inner, on_the_left) => self.expr(side),
            _ => self.tight(side),
        }
    }

    fn expr(&self, expr: &Expr) -> String {
        match expr {
            Expr::Bool(truth) => truth.to_string(),
            Expr::Number(value) => written_number(*value),
            Expr::Name(_, written) | Expr::Word(written) | Expr::Variable(written) | Expr::StateVariable(written) => {
                written.clone()
            }
            Expr::Known(known) => known.written().into(),
            Expr::Constant(id) => self.module[*id].name.clone(),
            Expr::Label(text) => format!("\"{text}\""),
            Expr::Member(base, name) => format!("{}.{name}", self.expr(base)),
            Expr::Index(base, index) => format!("{}[{}]", self.expr(base), self.expr(index)),
            Expr::Storage(_, place) => self.expr(place),
            Expr::Not(inner) => format!("!{}", self.tight(inner)),
            Expr::Binary(op, left, right) => {
                format!("{} {} {}", self.operand(*op, left, true), op.syntax().0, self.operand(*op, right, false))
            }
            Expr::Cast(ty, inner) => format!("{ty}({})", self.expr(inner)),
            Expr::Call(callee, arguments) => self.call(*callee, arguments),
            Expr::NewValues(length) => format!("new int256[]({length})"),
            // The first element gives the array its type.
            Expr::Row(values) => match self.expr(&values[0]) {
                first if matches!(values[0], Expr::Cast(Type::Int, _) | Expr::Variable(_) | Expr::Index(..)) => {
                    format!("[{first}, {}]", self.list(&values[1..]))
                }
                first => format!("[int256({first}), {}]", self.list(&values[1..])),
            },
            Expr::Arguments(length) => format!("abi.decode(msg.data[4:], (int256[{length}]))"),
            Expr::Selector(id) => format!("{}.{}.selector", self.owners[id], self.module[*id].name),
            Expr::Topic(event) => format!("{event}.selector"),
            Expr::IsOutsider => "msg.sender != address(this)".into(),
        }
    }

    fn call(&self, callee: Callee, arguments: &[Expr]) -> String {
        let name = match callee {
            Callee::Generated(id) => self.module[id].name.clone(),
            Callee::Remote(id) => format!("{}(address(this)).{}", self.owners[&id], self.module[id].name),
            Callee::Support(support) => match support.parameter_names() {
                None => support.profile().name.into(),
                Some(names) => {
                    let each =
                        names.iter().zip(arguments).map(|(name, argument)| format!("{name}: {}", self.expr(argument)));
                    return format!("{}({{{}}})", support.profile().name, each.collect::<Vec<_>>().join(", "));
                }
            },
        };
        format!("{name}({})", self.list(arguments))
    }

    /// A statement that can follow an `if` on its line.
    fn simple(&self, statement: &Stmt) -> Option<String> {
        Some(match statement {
            Stmt::Assign(target, op, value) => {
                format!("{} {}= {};", self.expr(target), op.map_or("", |op| op.syntax().0), self.expr(value))
            }
            Stmt::Do(expr) => format!("{};", self.expr(expr)),
            Stmt::Return(None) => "return;".into(),
            Stmt::Return(Some(value)) => format!("return {};", self.expr(value)),
            Stmt::Emit(event, arguments) => format!("emit {event}({});", self.list(arguments)),
            Stmt::Revert(fault, arguments) => format!("revert {fault:?}({});", self.list(arguments)),
            _ => return None,
        })
    }

    /// As a member of a contract, with an empty line before it.
    pub fn function(&self, id: FunctionId) -> String {
        let function = &self.module[id];
        let mut page = Page { printer: self, text: "\n".into(), depth: 1 };
        let tag = if function.is_external() { "@notice " } else { "@dev " };
        for (position, line) in function.doc.iter().enumerate() {
            page.line(format!("/// {}{line}", if position == 0 { tag } else { "" }).trim_end());
        }
        let declared = |Parameter { ty, name }: &Parameter| {
            if mentions(&function.body, name) { format!("{ty} {name}") } else { format!("{ty} /* {name} */") }
        };
        let parameters: Vec<String> = function.parameters.iter().map(declared).collect();
        let mut tail = String::from(if function.is_external() { " external" } else { " internal" });
        tail += if function.is_payable { " payable" } else { self.mutabilities[&id].keyword() };
        tail.extend(function.returns.iter().map(|ty| format!(" returns ({ty})")));
        tail += if function.body.is_empty() { " {}" } else { " {" };
        page.line(heading(&format!("function {}", function.name), &parameters, &tail));
        if !function.body.is_empty() {
            page.body(&function.body);
            page.line("}");
        }
        page.text
    }
}

/// `start(parameters)end` as a member of a contract, on one line if that fits.
pub fn heading(start: &str, parameters: &[String], end: &str) -> String {
    let line = format!("{start}({}){end}", parameters.join(", "));
    if INDENT.len() + line.len() <= WIDTH {
        return line;
    }
    format!("{start}(\n{INDENT}{INDENT}{}\n{INDENT}){end}", parameters.join(&format!(",\n{INDENT}{INDENT}")))
}

pub fn written_number(value: i128) -> String {
    if value >= 1 << 32 && value.count_ones() == 1 {
        format!("2 ** {}", value.trailing_zeros())
    } else {
        value.to_string()
    }
}

struct Page<'a> {
    printer: &'a Printer<'a>,
    text: String,
    depth: usize,
}

impl Page<'_> {
    fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.text, "{}{line}", INDENT.repeat(self.depth));
    }

    fn fits(&self, line: &str) -> bool {
        self.depth * INDENT.len() + line.len() <= WIDTH
    }

    /// Each value's range is known to fit a word, so nothing here can wrap.
    fn body(&mut self, block: &[Stmt]) {
        let mut calculates = false;
        walk_expressions(block, &mut |expr| calculates |= matches!(expr, Expr::Binary(op, ..) if op.syntax().1 >= 5));
        walk_statements(block, &mut |statement| {
            calculates |= matches!(statement, Stmt::For(_) | Stmt::Assign(_, Some(_), _))
        });
        if !calculates {
            return self.nested(block);
        }
        self.depth += 1;
        self.line("unchecked {");
        self.nested(block);
        self.line("}");
        self.depth -= 1;
    }

    /// A long run of `&&` or `||` goes one operand to a line.
    fn wrapped(&mut self, before: &str, expr: &Expr, after: &str) {
        let line = format!("{before}{}{after}", self.printer.expr(expr));
        let Expr::Binary(op @ (Op::And | Op::Or), ..) = expr else { return self.line(line) };
        if self.fits(&line) {
            return self.line(line);
        }
        let mut pending = vec![expr];
        let mut operands = Vec::new();
        while let Some(next) = pending.pop() {
            match next {
                Expr::Binary(inner, left, right) if inner == op => pending.extend([&**right, &**left]),
                _ => operands.push(self.printer.operand(*op, next, false)),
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
                self.printer.simple(only).map(|only| format!("if ({}) {only}", self.printer.expr(condition)))
            && self.fits(&line)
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
        let printer = self.printer;
        match statement {
            Stmt::Comment(text) => self.line(format_args!("// {text}")),
            Stmt::Let(ty, name, value) => self.wrapped(&format!("{ty} {name} = "), value, ";"),
            Stmt::Return(Some(value)) => self.wrapped("return ", value, ";"),
            Stmt::If(condition, then, otherwise) => self.conditional("if", condition, then, otherwise),
            Stmt::For(repeat) => {
                let (ty, name, start) = &repeat.counter;
                let declaration = format!("{ty} {name} = {};", printer.expr(start));
                if repeat.once {
                    self.line(declaration);
                    return self.conditional("if", &repeat.condition, &repeat.body, &[]);
                }
                let advance = match &repeat.advance {
                    Advance::Increment => format!(" ++{name}"),
                    Advance::To(next) => format!(" {name} = {}", printer.expr(next)),
                    Advance::Nothing => String::new(),
                };
                self.line(format_args!("for ({declaration} {};{advance}) {{", printer.expr(&repeat.condition)));
                self.nested(&repeat.body);
                self.line("}");
            }
            other => printer.simple(other).into_iter().for_each(|line| self.line(line)),
        }
    }
}
