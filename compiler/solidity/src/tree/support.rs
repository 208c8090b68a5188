//! What the compiler knows of the functions that the templates define.

use super::Mutability::{self, Pure, View, Writes};

/// A generated function that the templates call by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hook {
    /// Takes one queued change through one phase of a step.
    Settle,
    RunTasks,
    SelectorOf,
    /// Derives from whatever has been loaded, and reports the violations in it.
    Announce,
    /// The same for the state that the constructor opens with, which it also states.
    Found,
}

impl Hook {
    pub fn name(self) -> &'static str {
        match self {
            Self::Settle => "_settle",
            Self::RunTasks => "_runTasks",
            Self::SelectorOf => "_selectorOf",
            Self::Announce => "_announce",
            Self::Found => "_found",
        }
    }
}

pub struct Profile {
    pub name: &'static str,
    pub mutability: Mutability,
    /// An upper bound with all that it calls, apart from storage and hooks that the caller is charged for.
    pub gas: f64,
    /// About the bytes of its own code.
    pub weight: usize,
    pub calls: &'static [Support],
}

macro_rules! supports {
    ($($variant:ident $name:literal $mutability:ident $gas:literal $weight:literal [$($callee:ident)*];)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Support { $($variant),* }

        impl Support {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn profile(self) -> Profile {
                match self {
                    $(Self::$variant => Profile {
                        name: $name,
                        mutability: $mutability,
                        gas: $gas as f64,
                        weight: $weight,
                        calls: &[$(Self::$callee),*],
                    }),*
                }
            }
        }
    };
}

supports! {
    // Variant, name, mutability, gas, weight, what it calls.
    Begin "_begin" Writes 11500 450 [];
    BeginQueued "_beginQueued" Writes 14000 400 [Defer];
    End "_end" Writes 5500 50 [Commit];
    Defer "_defer" Writes 0 150 [Note];
    Commit "_commit" Writes 0 150 [GoThrough];
    GoThrough "_goThrough" Writes 0 350 [Note];
    Defers "_defers" View 200 20 [];
    Serial "_serial" View 200 20 [];
    RequireConsent "_requireConsent" View 3800 400 [Note];
    RequireCompliant "_requireCompliant" View 250 200 [];
    Perform "_perform" Writes 0 1100 [Defer Commit RequireCompliant];
    PerformAlone "_performAlone" Writes 0 100 [Perform];
    PerformFor "_performFor" Writes 0 300 [Perform];
    Load "_load" Writes 0 1700 [];
    EndLoading "_endLoading" Writes 15000 150 [];
    Note "_note" Writes 0 20 [];
    IsNew "_isNew" Writes 1100 200 [Note];
    Queue "_queue" Writes 700 170 [Note];
    Performs "_performs" Writes 1500 50 [IsNew];
    Stated "_stated" Writes 5000 300 [IsNew];
    Begins "_begins" Writes 1200 30 [IsNew];
    Claim "_claim" Writes 2400 150 [IsNew];
    Affect "_affect" Writes 300 20 [Note];
    CountCycle "_countCycle" Writes 300 30 [Note];
    ActionViolation "_actionViolation" Writes 4200 250 [];
    DutyViolation "_dutyViolation" Writes 4200 250 [];
    InvariantViolation "_invariantViolation" Writes 3000 200 [];
    Expect "_expect" Pure 100 30 [];
    Fit "_fit" Pure 100 40 [];
    Fits "_fits" Pure 100 15 [];
    Divide "_divide" Pure 600 110 [Remainder];
    Remainder "_remainder" Pure 350 110 [];
    NoInstances "_none" Pure 600 130 [];
    Add "_add" Pure 0 700 [];
    Bit "_bit" View 150 40 [];
    SetBit "_setBit" Writes 250 110 [];
    Next "_next" View 1200 200 [];
    Has "_has" View 400 130 [];
    At "_at" View 200 60 [];
    Put "_put" Writes 1800 450 [Has At];
    PutWide "_putWide" Writes 2000 600 [KeyOf RowAt];
    KeyOf "_keyOf" Pure 500 150 [];
    RowAt "_rowAt" View 600 200 [];
    Now "_now" View 100 20 [];
    BeginReport "_beginReport" Writes 8000 130 [];
    SetReported "_setReported" Writes 23500 170 [];
    Name "_name" Pure 130000 900 [];
    Named "_named" Writes 135000 130 [Name];
    TextAt "_textAt" Pure 200 60 [];
    Admit "_admit" Writes 50000 200 [];
    // These take it that a token needs at most 200,000 gas for a transfer.
    Deposit "_deposit" Writes 270000 1300 [];
    Release "_release" Writes 65000 500 [];
    Pay "_pay" Writes 560000 700 [Deposit Release];
    Log "_log" Writes 1600 30 [];
}

impl Support {
    pub fn hooks(self) -> &'static [Hook] {
        match self {
            Self::GoThrough | Self::Load => &[Hook::Settle],
            Self::Commit => &[Hook::RunTasks],
            Self::Perform => &[Hook::SelectorOf],
            Self::EndLoading => &[Hook::Announce],
            _ => &[],
        }
    }

    /// The names of its parameters, where a call would be a row of bare numbers without them.
    pub fn parameter_names(self) -> Option<&'static [&'static str]> {
        (self == Self::Next).then_some(&["first", "per", "offset", "from", "end"])
    }
}
