//! Standard output: text for people, or JSON.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, IsTerminal as _, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const NOTICE: Style = AnsiColor::Yellow.on_default();
pub const QUIET: Style = Style::new().dimmed();
pub const STRONG: Style = Style::new().bold();

pub struct Output {
    pub json: bool,
    colour: bool,
    terminal: bool,
    writer: BufWriter<Box<dyn Write>>,
}

impl Output {
    pub fn new(json: bool) -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self {
            json,
            colour,
            terminal: io::stdout().is_terminal(),
            writer: BufWriter::with_capacity(1 << 16, Box::new(io::stdout())),
        }
    }

    /// For text that goes along with a result without being part of it.
    pub fn on_stderr() -> Self {
        let colour = anstream::AutoStream::choice(&io::stderr()) != anstream::ColorChoice::Never;
        Self { json: false, colour, terminal: true, writer: BufWriter::new(Box::new(io::stderr())) }
    }

    pub fn paint<T: Display>(&self, style: Style, text: T) -> impl Display + use<T> {
        let style = if self.colour { style } else { Style::new() };
        fmt::from_fn(move |f| write!(f, "{style}{text}{style:#}"))
    }

    /// A line for people. Under `--json` it is left out.
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        if self.json { Ok(()) } else { self.write(text) }
    }

    /// A line of JSON. Without `--json` it is left out.
    pub fn value(&mut self, value: &impl Serialize) -> io::Result<()> {
        if self.json {
            serde_json::to_writer(&mut self.writer, value).map_err(io::Error::from).and_then(|()| self.write(""))
        } else {
            Ok(())
        }
    }

    /// A table for people: the first column is set left, and the figures right.
    pub fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> io::Result<()> {
        let rows: Vec<[String; N]> = [headings.map(str::to_owned)].into_iter().chain(rows).collect();
        let widths: [usize; N] =
            std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
        rows.iter().enumerate().try_for_each(|(position, row)| {
            let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
                if column == 0 { format!("{cell:<width$}") } else { format!("  {cell:>width$}") }
            });
            self.line(self.paint(if position == 0 { STRONG } else { Style::new() }, cells.collect::<String>()))
        })
    }

    fn write(&mut self, line: impl Display) -> io::Result<()> {
        writeln!(self.writer, "{line}")?;
        if self.terminal { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// `1 step`, `2 steps`
pub fn count(number: usize, noun: &str) -> String {
    match (number, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", grouped(number as u128)),
        (_, None) => format!("{} {noun}s", grouped(number as u128)),
    }
}

/// `1,346,265`
pub fn grouped(number: impl Into<u128>) -> String {
    let digits = number.into().to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}
