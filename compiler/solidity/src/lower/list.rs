//! The lists in which a table keeps its rows, so that a rule can go through those with one key.

use eflintc_model::Leaf;
use eflintc_syntax::Diagnostic;

use super::scan::{Visit, spare_the_stack};
use super::storage::charge;
use super::value::Value;
use super::{Keeping, Lowering};
use crate::plan::index::{List, Scan, is_narrow, split_by};
use crate::plan::layout::{RegionId, Store, key_words};
use crate::tree::{Blame, Expr, Loop, Op, Stmt, Support, Type, call, number, run, variable};

impl<'a> Lowering<'a> {
    /// The leaves of a list's key, and those of its rows.
    fn leaves_of(&self, store: Store, key: &[usize]) -> [Vec<Leaf>; 2] {
        split_by(key, &self.spec[store.predicate.ty].leaves)
    }

    /// The list that has the rows with these values in the columns `key`.
    pub(super) fn list_for(&mut self, store: Store, key: &[usize], values: &[Value]) -> Expr {
        let lists = self.state_variable(store, Keeping::List(key.to_vec()));
        if key.is_empty() { lists } else { lists.index(self.mapping_key(values, &self.leaves_of(store, key)[0])) }
    }

    pub(super) fn is_listed(
        &mut self,
        store: Store,
        list: &List,
        region: RegionId,
        row: &[Value],
        block: &mut Vec<Stmt>,
    ) -> Expr {
        let ([key, rest], [_, leaves]) = (split_by(&list.key, row), self.leaves_of(store, &list.key));
        let table = self.list_for(store, &list.key, &key);
        if is_narrow(self.bounds, &leaves) {
            block.extend([charge(list.region, 1.0, 0.0), charge(region, 1.0, 0.0)]);
            return call(Support::Has, [table, self.pack(&rest, &leaves)]);
        }
        let words = self.key_words(&rest, &leaves);
        let position = table.member("positions").index(call(Support::KeyOf, [self.list_of_words(words)]));
        Expr::Storage(region, Box::new(position)).op(Op::NotEqual, number(0))
    }

    /// Puts a row into its list, or takes it out.
    pub(super) fn put(&mut self, store: Store, list: &List, region: RegionId, row: &[Value], held: Expr) -> Vec<Stmt> {
        let ([key, rest], [_, leaves]) = (split_by(&list.key, row), self.leaves_of(store, &list.key));
        let (table, mut words) = (self.list_for(store, &list.key, &key), self.key_words(&rest, &leaves));
        let width = words.len() as f64;
        // Taking a row out writes more slots than putting one in, but fills none.
        let (put, packed, filled) = match is_narrow(self.bounds, &leaves) {
            true => (Support::Put, words.remove(0), if list.capacity == 1 { 1.0 } else { 3.0 }),
            false => (Support::PutWide, self.list_of_words(words), 2.0 + width),
        };
        let arguments = [table, packed, held, number(list.capacity), self.label(store.predicate.ty)];
        vec![charge(region, 1.0 + width, filled), run(put, arguments)]
    }

    /// Goes through the rows that have `values` in the columns `key`, and gives `visit` the rest of each.
    pub(super) fn scan_table(
        &mut self,
        scan: Scan,
        region: RegionId,
        values: &[Value],
        blame: Blame,
        visit: Visit<'_, 'a>,
    ) -> Loop {
        let (store, [_, leaves]) = (scan.store, self.leaves_of(scan.store, &scan.key));
        // The layout gets the list once it is known to be needed.
        let list = self.layout.indexes(store).list(&scan.key).cloned();
        let list = list.unwrap_or_else(|| List::new(self.spec, self.bounds, store, &scan.key, region));
        self.refuse_unless_per_key(store, &list, &blame);
        let (table, position) = (self.list_for(store, &list.key, values), self.local("position"));
        let runs = key_words(self.bounds, &leaves);
        let mut body = vec![charge(list.region, runs.len() as f64, 0.0)];
        let words = if is_narrow(self.bounds, &leaves) {
            vec![self.bind_local("row", Type::Uint, call(Support::At, [table.clone(), variable(&position)]), &mut body)]
        } else {
            let stored = call(Support::RowAt, [table.clone(), variable(&position), number(runs.len() as i128)]);
            let row = self.bind_local("row", Type::Values, stored, &mut body);
            (0..runs.len()).map(|word| row.clone().index(number(word as i128)).cast(Type::Uint)).collect()
        };
        let row = words.iter().zip(runs).flat_map(|(word, run)| self.unpack(word, &leaves[run], true)).collect();
        let capacity = list.capacity as f64;
        body.extend(visit(self, spare_the_stack(row), capacity));
        let advice = format!(
            "lower the `capacity` of `{}` in eflint.toml, which is {capacity}",
            self.spec[store.predicate.ty].name
        );
        let length = Expr::Storage(list.region, Box::new(table.member("length")));
        Loop { scan: Some(scan), ..Loop::counting(position, length, capacity, Blame { advice, ..blame }, body) }
    }

    /// A capacity for each key promises that there is no limit to the whole.
    fn refuse_unless_per_key(&mut self, store: Store, list: &List, blame: &Blame) {
        let ty = &self.spec[store.predicate.ty];
        let Some(&column) = self.bounds.capacity_key(store.predicate.ty).first() else { return };
        if list.key.is_empty() && list.can_fill {
            let message = format!(
                "this goes through every `{}`, so its capacity cannot be per `{}`",
                ty.name, ty.leaves[column].name
            );
            self.refuse(
                Diagnostic::error(blame.span, message)
                    .with_note("a duty is checked for every instance when a step can change something in its condition that all of them share")
                    .with_help("take `per` out of its bound in eflint.toml, or compare that field here"),
            );
        }
    }
}
