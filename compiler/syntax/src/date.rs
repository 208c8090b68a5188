//! Dates, which stand for the number of their day since 1970-01-01.

use std::fmt;

use chrono::{Datelike as _, NaiveDate};

use crate::{Diagnostic, Span};

/// A day of the years 1 to 9999.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date(NaiveDate);

impl Date {
    /// A number in this range is taken for a day of the years 1997 to 2243.
    pub const LIKELY_DAYS: std::ops::Range<i64> = 10_000..100_000;

    pub fn from_day(day: i64) -> Option<Self> {
        let date = NaiveDate::from_epoch_days(day.try_into().ok()?)?;
        (1..=9999).contains(&date.year()).then_some(Self(date))
    }

    pub fn day(self) -> i64 {
        self.0.to_epoch_days().into()
    }

    /// `2026-03-01`
    pub fn parse(text: &str) -> Option<Self> {
        NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().filter(|date| (1000..10_000).contains(&date.year())).map(Self)
    }

    /// The day that three numbers joined by `-` stand for, or `None` if they are plainly a subtraction.
    pub(crate) fn read(written: &str, span: Span) -> Option<Result<i64, Diagnostic>> {
        let parts: Vec<&str> = written.split('-').collect();
        let [first, month, last] = parts[..] else { return None };
        let date = |year: &str, day: &str| {
            NaiveDate::from_ymd_opt(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).map(Self)
        };
        let misspelt = |meant: Self| {
            let error = Diagnostic::error(span, "a date is written as year, month and day, in ten characters");
            error.with_help(format!("write `{meant}`, or put spaces around `-` to subtract"))
        };
        let impossible = || {
            Diagnostic::error(span, format!("there is no date {written}"))
                .with_help("to subtract, put spaces around `-`")
        };
        match [first.len(), month.len(), last.len()] {
            [4, 2, 2] => Some(date(first, last).map(Self::day).ok_or_else(impossible)),
            [4, 1..=2, 1..=2] => Some(Err(date(first, last).map_or_else(impossible, misspelt))),
            [1..=2, 1..=2, 4] => {
                date(last, first).filter(|date| (1900..2200).contains(&date.0.year())).map(misspelt).map(Err)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
