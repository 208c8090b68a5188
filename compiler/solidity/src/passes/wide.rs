//! Passes the values of a wide instance as one array in memory. The EVM reaches only sixteen places
//! on its stack, and solc takes minutes to fail at finding room for more.

use std::collections::BTreeMap;

use crate::tree::{
    Callee, Expr, Function, FunctionId, Module, Parameter, Stmt, Type, number, rewrite_expressions, variable,
};

/// The most values of an instance that are passed on the stack.
pub const MOST_ON_STACK: usize = 8;
/// No local of a rule starts with an underscore.
const ROW: &str = "_row";

fn is_value(ty: &Type) -> bool {
    matches!(ty, Type::Int | Type::Uint | Type::Enum(_) | Type::Operation | Type::Text)
}

fn element(position: usize) -> Expr {
    variable(ROW).index(number(position as i128))
}

fn from_word(word: Expr, ty: &Type) -> Expr {
    match ty {
        // Its place in the row is filled with its number.
        Type::Int | Type::Text => word,
        Type::Uint => word.cast(Type::Uint),
        other => word.cast(Type::Uint).cast(other.clone()),
    }
}

fn to_word(value: Expr, ty: &Type) -> Expr {
    match (value, ty) {
        (value, Type::Int) => value,
        (Expr::Cast(Type::Uint, word), Type::Uint) if is_element(&word) => *word,
        (value, Type::Uint) => value.cast(Type::Int),
        (value, _) => value.cast(Type::Uint).cast(Type::Int),
    }
}

fn is_element(expr: &Expr) -> bool {
    matches!(expr, Expr::Index(row, _) if **row == variable(ROW))
}

pub fn move_to_memory(module: &mut Module) {
    let mut signatures = BTreeMap::<FunctionId, Vec<Type>>::new();
    let mut widths = BTreeMap::new();
    for id in module.ids() {
        let function = &mut module[id];
        let values: Vec<Parameter> =
            function.parameters.iter().filter(|parameter| is_value(&parameter.ty)).cloned().collect();
        if values.len() > MOST_ON_STACK {
            if !function.is_external() {
                signatures.insert(id, function.parameters.iter().map(|parameter| parameter.ty.clone()).collect());
            }
            widths.insert(id, values.len());
            read_from_row(function, &values);
        }
    }
    for id in module.ids() {
        rewrite_expressions(&mut module[id].body, &mut |expr| {
            if let Expr::Call(Callee::Generated(callee), arguments) = expr
                && let Some(types) = signatures.get(callee)
            {
                *arguments = gathered(std::mem::take(arguments), types, widths.get(&id).copied());
            }
        });
    }
}

fn read_from_row(function: &mut Function, values: &[Parameter]) {
    rewrite_expressions(&mut function.body, &mut |expr| {
        if let Some(position) = values.iter().position(|parameter| parameter.value() == *expr) {
            *expr = from_word(element(position), &values[position].ty);
        }
        // What a position in an enum turned into on the way there and back.
        if let Expr::Cast(Type::Uint, outer) = expr
            && let Expr::Cast(Type::Enum(_), position) = &**outer
        {
            *expr = (**position).clone();
        }
    });
    let row = Type::Row(values.len());
    let names: Vec<&str> = values.iter().map(|parameter| parameter.name.as_str()).collect();
    let legend = names.chunks(MOST_ON_STACK).zip((0..).step_by(MOST_ON_STACK));
    let mut start: Vec<Stmt> =
        legend.map(|(names, first)| Stmt::Comment(format!("From {ROW}[{first}] on: {}", names.join(", ")))).collect();
    if function.is_external() {
        start.push(Stmt::Let(row, ROW.into(), Expr::Arguments(values.len())));
    } else {
        function.parameters.retain(|parameter| !is_value(&parameter.ty));
        function.parameters.push(Parameter::new(row, ROW));
    }
    function.body.splice(..0, start);
    super::tidy::tidy(function);
}

/// The arguments that stay on the stack, and then the row. `own_width` is that of the caller's row.
fn gathered(arguments: Vec<Expr>, types: &[Type], own_width: Option<usize>) -> Vec<Expr> {
    let (values, others): (Vec<_>, Vec<_>) = arguments.into_iter().zip(types).partition(|(_, ty)| is_value(ty));
    let words: Vec<Expr> = values.into_iter().map(|(value, ty)| to_word(value, ty)).collect();
    let is_own_row =
        own_width == Some(words.len()) && words.iter().enumerate().all(|(position, word)| *word == element(position));
    let row = if is_own_row { variable(ROW) } else { Expr::Row(words) };
    others.into_iter().map(|(argument, _)| argument).chain([row]).collect()
}
