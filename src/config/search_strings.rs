//! `SearchString` is base64 in the API's output and plain text elsewhere, and `POST` is valid as either.
//! So the choice is made once, for a whole document.

use crate::request::encoding::{base64, base64_digit};
use crate::terminal::quoted;

/// What one string says about its document.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    NotBase64,
    /// Valid base64, but a word or a path that would decode to bytes which are not text.
    Plain,
    /// It decodes to bytes that are not text, and does not read as text either.
    Binary,
    /// It decodes to text, as one in twenty words of four letters does by chance.
    Printable,
    Encoded,
}

/// Whether a document's search strings are base64. `is_export` says that it has the shape of the API's output.
///
/// Fails if it has strings of both kinds, as when a rule was added to an export by hand: either choice would leave
/// a rule matching nothing.
pub fn are_base64(strings: &[&str], is_export: bool) -> Result<bool, String> {
    let evidence: Vec<_> = strings.iter().map(|text| evidence(text)).collect();
    let first = |wanted| {
        let index = evidence.iter().position(|found| *found == wanted)?;
        strings.get(index).copied()
    };
    let advice =
        "or set Settings.SearchStringEncoding to \"PLAIN\" or \"BASE64\" to read all one way";
    let not_base64 = first(Evidence::NotBase64);
    match (
        not_base64.or(first(Evidence::Plain)),
        first(Evidence::Encoded),
    ) {
        (Some(plain), Some(encoded)) => Err(format!(
            "the SearchString {} is plain text, but {} is base64 for {}. Write both the same way, {advice}",
            quoted(plain),
            quoted(encoded),
            meaning(encoded),
        )),
        (Some(plain), None) if is_export && not_base64.is_none() => Err(format!(
            "the SearchString {} looks like plain text, but the API's output has base64. Encode it, {advice}",
            quoted(plain),
        )),
        (Some(_), None) => Ok(false),
        (None, Some(_)) => Ok(true),
        (None, None) => {
            let is_word = |text: &&str| text.bytes().all(|byte| byte.is_ascii_lowercase());
            let are_printable = first(Evidence::Binary).is_none() && !strings.iter().all(is_word);
            Ok(!strings.is_empty() && (is_export || are_printable))
        }
    }
}

fn evidence(text: &str) -> Evidence {
    let Some(bytes) = decode(text) else {
        return Evidence::NotBase64;
    };
    if bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-".contains(byte);
        let is_unlikely = text.len() >= 8 || bytes.iter().all(is_in_word);
        let is_word = text.bytes().all(|byte| byte.is_ascii_lowercase());
        return if is_unlikely && !is_word {
            Evidence::Encoded
        } else {
            Evidence::Printable
        };
    }
    let reads_as_text =
        text.starts_with('/') || text.bytes().all(|byte| byte.is_ascii_alphabetic());
    if reads_as_text && !text.ends_with('=') && str::from_utf8(&bytes).is_err() {
        Evidence::Plain
    } else {
        Evidence::Binary
    }
}

/// What the base64 stands for, in quotes, for a message.
pub fn meaning(encoded: &str) -> String {
    quoted(&String::from_utf8_lossy(
        &decode(encoded).unwrap_or_default(),
    ))
}

/// `None` unless the text is base64 with its padding.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    let digits = text.trim_end_matches('=');
    let is_padded = text.len().is_multiple_of(4) && text.len() - digits.len() <= 2;
    let digits: Vec<_> = digits.bytes().map(base64_digit).collect::<Option<_>>()?;
    is_padded.then(|| base64(digits.into_iter()))
}

#[cfg(test)]
mod tests {
    use super::are_base64;

    #[test]
    fn a_document_of_one_kind_is_read_as_that_kind() {
        for (strings, is_export, expected) in [
            (&["L2FkbWlu", "R0VU"][..], false, true),
            (&["L2FkbWlu", "rO0ABQ==", "w6k="], false, true),
            (&["AA=="], true, true),
            (&["/admin", "POST", "blog"], false, false),
            (&["blog"], false, false),
            (&["/api", "address="], false, false),
            (&["/wp-login.php", "POST"], true, false),
            (&[], true, false),
        ] {
            assert_eq!(are_base64(strings, is_export), Ok(expected), "{strings:?}");
        }
    }

    #[test]
    fn a_plain_string_among_encoded_ones_is_named() {
        for plain in ["/wp-login.php", "/api", "POST", "/account"] {
            for (encoded, is_export) in [("L2FkbWlu", true), ("L2FkbWlu", false), ("R0VU", false)] {
                let error = are_base64(&[encoded, plain], is_export).unwrap_err();
                assert!(error.contains(plain) && error.contains(encoded), "{error}");
            }
        }
        assert!(are_base64(&["/api"], true).unwrap_err().contains("/api"));
    }
}
