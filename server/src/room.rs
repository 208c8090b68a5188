//! Bounds the memory of a reply, which a short request can make very long.

use eflintc_interp::{Outcome, Reply};
use eflintc_model::{Instance, Primitive, Printer, Shape, TypeId};

use crate::{Cause, Failure};

const MOST_BYTES: usize = 256 << 20;
/// What it takes to write, or to hold, one level of an instance besides its name and value.
const BYTES_AROUND: usize = 32;

/// How many more bytes of instances a reply can have.
pub struct Room(usize);

impl Room {
    pub fn whole() -> Self {
        Self(MOST_BYTES)
    }

    pub fn small() -> Self {
        Self(MOST_BYTES >> 8)
    }

    pub fn take<'a>(
        &mut self,
        instances: impl IntoIterator<Item = &'a Instance>,
        printer: Printer<'_>,
    ) -> Result<(), Failure> {
        for instance in instances {
            self.0 = self.0.checked_sub(bytes(instance.ty, &instance.row, printer)).ok_or_else(|| {
                let most = MOST_BYTES >> 20;
                Cause::TooLarge.because(format_args!("the reply would have more than {most} MiB; ask for less at once"))
            })?;
        }
        Ok(())
    }

    pub fn take_outcome(&mut self, outcome: &Outcome, printer: Printer<'_>) -> Result<(), Failure> {
        for answer in &outcome.answers {
            if let Reply::Instances(listed) = &answer.reply {
                self.take(listed, printer)?;
            }
        }
        self.take(outcome.performed.iter().map(|performed| &performed.instance), printer)?;
        self.take(outcome.changes.iter().map(|change| &change.instance), printer)?;
        self.take(outcome.violations.iter().map(|violation| &violation.instance), printer)
    }
}

fn bytes(ty: TypeId, row: &[i64], printer: Printer<'_>) -> usize {
    let inside = match &printer.spec[ty].shape {
        Shape::Atomic { primitive: Primitive::Text, .. } => printer.symbols.text(row[0]).len(),
        Shape::Atomic { .. } => 0,
        Shape::Product(fields) => {
            fields.iter().map(|field| bytes(field.ty, &row[field.columns.clone()], printer)).sum()
        }
    };
    BYTES_AROUND + printer.spec[ty].name.len() + inside
}
