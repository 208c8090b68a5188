//! From an agreement's sources and manifest to its [`Terms`]: every bound, party and permission,
//! resolved once. A contract is a function of the checked program and its terms alone.

mod access;
mod admission;
mod bounds;
mod clock;
mod contest;
mod error;
mod flow;
mod hazards;
pub mod manifest;
mod misfits;
mod money;
mod open;
mod party;
mod stage;
mod terms;
mod usage;
pub mod wording;

pub use access::{Access, Link};
pub use admission::{Admission, Prevented, Reached};
pub use bounds::{Bounds, Room, all_integers};
pub use clock::{Clock, Unit};
pub use contest::{Contest, Rival};
pub use error::{Error, Result};
pub use hazards::Jam;
pub use manifest::{Edition, Manifest};
pub use money::{Money, Payment, Route, Token};
pub use open::{LONGEST_NAME, NAME_BITS, OpenTypes, in_small_letters, spelled_address};
pub use party::{Answerable, Party};
pub use stage::{Stage, split_phrase};
pub use terms::{Draft, Offers, Start, Terms};
pub use usage::Usage;
