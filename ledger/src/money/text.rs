//! Amounts as money: `48,500.00 usd`.

use alloy::primitives::U256;
use eflintc_driver::Token;
use eflintc_model::Rejected;
use eflintc_syntax::Diagnostic;

use crate::{Error, Result};

/// `units` have `places` decimals. It shows those of `token`, and more only if they are not zero.
pub fn written(units: U256, places: u8, token: &Token) -> String {
    token.written(&units.to_string(), places, false)
}

/// A sum of money that someone has written: the name of its token, and the integer that it is.
pub type Typed = (String, String);

/// `text` with each sum of money outside its strings replaced by its integer, and those sums.
pub fn as_integers(text: &str, tokens: &[Token]) -> Result<(String, Vec<Typed>)> {
    let mut sums = Vec::new();
    let (mut plain, mut rest, mut is_quoted) = (String::new(), text, false);
    while let Some(first) = rest.chars().next() {
        let is_start = !is_quoted && !plain.ends_with(|last: char| last.is_alphanumeric() || "._".contains(last));
        if let Some((amount, length)) = is_start.then(|| Sum::at(rest, tokens)).flatten() {
            amount.refuse_decimal_comma(&plain)?;
            plain += &amount.integer()?;
            sums.push((amount.token.name.clone(), amount.integer()?));
            rest = &rest[length..];
            continue;
        }
        is_quoted ^= first == '"';
        let length = rest.chars().take(if is_quoted && first == '\\' { 2 } else { 1 }).map(char::len_utf8).sum();
        plain += &rest[..length];
        rest = &rest[length..];
    }
    Ok((plain, sums))
}

/// Where an agreement has tokens, an amount need not be written in cents.
pub(crate) fn advised(mut rejected: Rejected, tokens: &[Token]) -> Rejected {
    let Some(token) = tokens.first() else { return rejected };
    let is_about_cents = |said: &&mut Diagnostic| said.help.as_ref().is_some_and(|help| help.contains("cents"));
    for said in rejected.diagnostics.iter_mut().filter(is_about_cents) {
        said.help = Some(format!("put the token's name after an amount, as in `25 {}`", token.name));
    }
    rejected
}

struct Sum<'a> {
    whole: &'a str,
    fraction: &'a str,
    token: &'a Token,
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

impl<'a> Sum<'a> {
    /// The one that `text` starts with, and its length.
    fn at(text: &'a str, tokens: &'a [Token]) -> Option<(Self, usize)> {
        let mut end = Some(digits(text)).filter(|&end| end > 0)?;
        let has_groups = end <= 3;
        while has_groups && text[end..].strip_prefix(',').is_some_and(|rest| digits(rest) == 3) {
            end += 4;
        }
        let fraction = text[end..].strip_prefix('.').map_or("", |rest| &rest[..digits(rest)]);
        let after = text[end + fraction.len() + usize::from(!fraction.is_empty())..].trim_start();
        let name = after.split(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter)).next()?;
        let token = tokens.iter().find(|token| token.name.eq_ignore_ascii_case(name))?;
        Some((Self { whole: &text[..end], fraction, token }, text.len() - after.len() + name.len()))
    }

    /// In `25,50 eur` the sum is only the `50 eur`.
    fn refuse_decimal_comma(&self, before: &str) -> Result<()> {
        let number = before.strip_suffix(',').and_then(|before| before.rsplit(|c: char| !c.is_ascii_digit()).next());
        match number.filter(|number| !number.is_empty() && self.whole.len() <= 2 && self.fraction.is_empty()) {
            Some(number) => Err(Error::refused(format!(
                "write `{number}.{0} {1}` with a point, or put a space after the comma between two values",
                self.whole, self.token.name
            ))),
            None => Ok(()),
        }
    }

    fn integer(&self) -> Result<String> {
        let (Token { name, decimals }, fraction) = (self.token, self.fraction.trim_end_matches('0'));
        if fraction.len() > usize::from(*decimals) {
            return Err(Error::refused(format!(
                "{}.{} has more than the {decimals} decimals of {name}",
                self.whole, self.fraction
            )));
        }
        let digits = format!("{}{fraction:0<places$}", self.whole.replace(',', ""), places = usize::from(*decimals));
        Ok(Some(digits.trim_start_matches('0')).filter(|digits| !digits.is_empty()).unwrap_or("0").to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usd() -> Token {
        Token { name: "usd".into(), decimals: 2 }
    }

    #[test]
    fn money_is_shown_with_the_decimals_of_the_agreement() {
        let shown = [(48_500_000_000_u64, 6), (50_000, 6), (1, 6), (0, 2)]
            .map(|(units, places)| written(U256::from(units), places, &usd()));
        assert_eq!(shown, ["48,500.00 usd", "0.05 usd", "0.000001 usd", "0.00 usd"]);
    }

    #[test]
    fn a_decimal_comma_is_refused() {
        let read = |text| as_integers(text, &[usd()]).map(|(plain, _)| plain).map_err(|error| error.to_string());
        assert!(read("pay(Ines, 25,50 usd)").expect_err("it is ambiguous").contains("`25.50 usd`"));
        assert_eq!(read("pay(25, 50 usd)").as_deref(), Ok("pay(25, 5000)"));
    }

    #[test]
    fn money_is_read_outside_strings_only() {
        let read = |text| as_integers(text, &[usd()]).map(|(plain, _)| plain).map_err(|error| error.to_string());
        assert_eq!(
            read(r#"pay(A1, "5 usd \" 6 usd", 7,48,500.5 USD, 0 usd, 3 usdc)"#),
            Ok(r#"pay(A1, "5 usd \" 6 usd", 7,4850050, 0, 3 usdc)"#.into())
        );
        assert_eq!(read("pay(0.125 usd)"), Err("0.125 has more than the 2 decimals of usd".into()));
    }
}
