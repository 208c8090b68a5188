//! Drops the parameters that an internal function does not use, such as those of fields with one value.

use std::collections::BTreeMap;

use super::tidy::tidy;
use crate::tree::{Callee, Expr, FunctionId, Module, Role, mentions, rewrite_expressions};

pub fn drop_unused(module: &mut Module) {
    // Dropping an argument can leave a parameter of the caller unused.
    loop {
        let kept = used_parameters(module);
        if kept.is_empty() {
            return;
        }
        for id in module.ids() {
            let function = &mut module[id];
            if let Some(used) = kept.get(&id) {
                retain(&mut function.parameters, used);
            }
            let mut has_changed = false;
            rewrite_expressions(&mut function.body, &mut |expr| {
                if let Expr::Call(Callee::Generated(callee), arguments) = expr
                    && let Some(used) = kept.get(callee)
                {
                    retain(arguments, used);
                    has_changed = true;
                }
            });
            if has_changed {
                tidy(function);
            }
        }
    }
}

/// For each function that has an unused parameter, which are used.
fn used_parameters(module: &Module) -> BTreeMap<FunctionId, Vec<bool>> {
    let internal = module.ids().filter(|&id| matches!(module[id].role, Role::Internal | Role::Cases));
    let each = internal.map(|id| {
        let function = &module[id];
        (id, function.parameters.iter().map(|parameter| mentions(&function.body, &parameter.name)).collect::<Vec<_>>())
    });
    each.filter(|(_, used)| used.contains(&false)).collect()
}

fn retain<T>(items: &mut Vec<T>, used: &[bool]) {
    let mut used = used.iter();
    items.retain(|_| used.next() != Some(&false));
}
