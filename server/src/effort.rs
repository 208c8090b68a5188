//! How much a request is given. It is first tried with little, so that it need not wait behind heavy ones.

use std::time::Duration;

use eflintc_syntax::Limits;

use crate::Failure;
use crate::room::Room;
use crate::state::Deadline;

const LIGHT_INSTANCES: usize = 20_000;
const LIGHT_WORK: u64 = 200_000;
const LIGHT_TIME: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// What most requests need.
    Light,
    /// All that the server allows, in so much time.
    Full(Duration),
}

impl Effort {
    pub fn limits(self, full: Limits) -> Limits {
        match self {
            Self::Light => {
                Limits { instances: full.instances.min(LIGHT_INSTANCES), work: full.work.min(LIGHT_WORK), ..full }
            }
            Self::Full(_) => full,
        }
    }

    pub fn room(self) -> Room {
        if self == Self::Light { Room::small() } else { Room::whole() }
    }

    pub fn deadline(self) -> Deadline {
        Deadline::after(if let Self::Full(time) = self { time } else { LIGHT_TIME })
    }

    /// Whether more effort could get past this failure.
    pub fn is_too_little_for(self, failure: &Failure) -> bool {
        self == Self::Light && failure.is_at_limit()
    }
}
