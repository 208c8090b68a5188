//! Turns a file as an editor saved it into composed UTF-8 with `\n` line ends.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

#[derive(Debug, PartialEq, Eq)]
pub struct Decoded {
    pub text: String,
    /// The offset of the first character whose meaning rests on having guessed Windows-1252.
    pub guessed_at: Option<usize>,
}

/// Decodes `bytes`, or says why they are not text.
pub fn decode(bytes: &[u8]) -> Result<Decoded, String> {
    if bytes.starts_with(&[0xFF, 0xFE, 0, 0]) || bytes.starts_with(&[0, 0, 0xFE, 0xFF]) {
        return Err("it is UTF-32; save it as UTF-8".into());
    }
    let marked = Encoding::for_bom(bytes).or_else(|| Some((unmarked_utf16(bytes)?, 0)));
    let (encoding, skip) = marked.unwrap_or((UTF_8, 0));
    let (text, guessed) = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]) {
        Some(text) => (text, false),
        None if marked.is_some() => return Err(format!("it starts as {} but does not go on so", encoding.name())),
        None if has_utf8_sequences(bytes) => {
            let good = Encoding::utf8_valid_up_to(bytes);
            let line = 1 + bytes[..good].iter().filter(|&&byte| byte == b'\n').count();
            return Err(format!("it mixes UTF-8 with another encoding, first on line {line}; save it as UTF-8"));
        }
        None => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
    };
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1A}');
    if text.contains('\0') {
        return Err("it holds NUL bytes, so it is not a text file".into());
    }
    if let Some(at) = text.find("\u{1B}[") {
        return Err(format!(
            "it has a terminal's colour codes, first on line {}",
            text[..at].matches('\n').count() + 1
        ));
    }
    let text = normalise(text);
    let guessed_at = text.find(|c: char| !c.is_ascii()).filter(|_| guessed);
    Ok(Decoded { text, guessed_at })
}

/// `text` as `original` was saved: in its form of Unicode, with its byte-order mark and line ends.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let marked = Encoding::for_bom(original).or_else(|| Some((unmarked_utf16(original)?, 0)));
    let (encoding, mark) = marked.unwrap_or((UTF_8, 0));
    let has_crlf = encoding.decode_without_bom_handling(original).0.contains("\r\n");
    let text = if has_crlf { text.replace('\n', "\r\n") } else { text.to_owned() };
    let body = match encoding {
        _ if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    };
    [&original[..mark], &body].concat()
}

/// One spelling for line ends and for accented letters, so that equal names compare equal.
pub(crate) fn normalise(text: &str) -> String {
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() };
    if text.is_ascii() { text } else { text.nfc().collect() }
}

/// eFLINT is mostly ASCII, so UTF-16 shows as a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(1024)];
    let zeros = |parity: usize| sample.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > sample.len() / 4 && even * 8 <= odd => Some(UTF_16LE),
        (even, odd) if even > sample.len() / 4 && odd * 8 <= even => Some(UTF_16BE),
        _ => None,
    }
}

/// Whether well-formed multi-byte characters are at least as common as stray bytes.
fn has_utf8_sequences(bytes: &[u8]) -> bool {
    let (mut sequences, mut strays) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sequences += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        strays += usize::from(!chunk.invalid().is_empty());
    }
    sequences >= strays
}

/// Whether reading `text` from a file would leave its accents as they are.
pub fn is_composed(text: &str) -> bool {
    text.is_ascii() || unicode_normalization::is_nfc(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "+guest(Zoë).\n?guest(Zoë).\n";

    fn text(bytes: &[u8]) -> String {
        decode(bytes).expect("decodes").text
    }

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let little: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            [b"\xEF\xBB\xBF", TEXT.as_bytes()].concat(),
            [b"\xFF\xFE", &little[..]].concat(),
            [b"\xFE\xFF", &big[..]].concat(),
            little,
            big,
            TEXT.replace('\n', "\r\n").into_bytes(),
            TEXT.replace('\n', "\r").into_bytes(),
            TEXT.replace('ë', "e\u{308}").into_bytes(),
        ] {
            assert_eq!(text(&bytes), TEXT);
        }
    }

    #[test]
    fn a_code_page_is_read_and_flagged() {
        assert_eq!(decode(b"+g(Zo\xEB)."), Ok(Decoded { text: "+g(Zoë).".into(), guessed_at: Some(5) }));
    }

    #[test]
    fn what_is_not_text_names_the_cause() {
        assert!(decode(b"\x7FELF\x02\x01\x01\0\0\0").is_err_and(|cause| cause.contains("NUL")));
        assert!(decode(b"\n\x1B[1mFact").is_err_and(|cause| cause.contains("colour codes, first on line 2")));
        assert!(decode(b"Zo\xC3\xAB\nZo\xEB").is_err_and(|cause| cause.contains("line 2")));
    }
}
