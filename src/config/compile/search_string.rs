//! `SearchString` is base64 in the API's output and plain elsewhere, and `POST` is valid as either.
//! So the choice is made once, for the whole document.

use crate::config::document::Document;
use crate::config::json::each_string;
use crate::config::model::{ByteMatch, Encoding};
use crate::config::problem::{Path, Problem, quoted};
use crate::request::encoding::{base64, base64_digit};

/// The encoding that the settings give, or else a guess from all of the document's search strings.
pub(crate) fn encoding(document: &Document, warnings: &mut Vec<Problem>) -> Encoding {
    if let Some(encoding) = document.settings.1.search_string_encoding {
        return encoding;
    }
    let mut strings = Vec::new();
    each_string(document.root, "", &mut |name, text| {
        strings.extend((name == "SearchString").then_some(text));
    });
    let decoded: Option<Vec<_>> = strings.iter().map(|text| decode(text)).collect();
    let is_printable = |bytes: &Vec<u8>| bytes.iter().all(|byte| (b' '..=b'~').contains(byte));
    let (encoding, remark) = match (strings.first(), decoded) {
        (Some(first), Some(decoded))
            if document.is_envelope || decoded.iter().all(is_printable) =>
        {
            let meaning = String::from_utf8_lossy(decoded.first().map_or(&[], Vec::as_slice));
            let example = format!("{} means {}", quoted(first), quoted(&meaning));
            let remark = format!("each SearchString is read as base64, so {example}");
            (Encoding::Base64, remark)
        }
        (Some(_), None) if document.is_envelope => {
            let remark = "each SearchString is read as plain text, since not all are base64 as the API's are";
            (Encoding::Plain, remark.into())
        }
        _ => return Encoding::Plain,
    };
    let advice = "set Settings.SearchStringEncoding to \"PLAIN\" or \"BASE64\" to choose";
    warnings.push(Path::default().problem(format!("{remark}; {advice}")));
    encoding
}

/// The decoded bytes that the statement searches for.
pub(crate) fn needle(
    path: &Path,
    statement: &ByteMatch,
    encoding: Encoding,
) -> Result<Vec<u8>, Problem> {
    let (path, text, encoding) = match (&statement.search_string, &statement.search_string_base64) {
        (Some(text), None) => (path.member("SearchString"), text, encoding),
        (None, Some(text)) => (path.member("SearchStringBase64"), text, Encoding::Base64),
        _ => return path.fail("give exactly one of SearchString and SearchStringBase64"),
    };
    match encoding {
        Encoding::Plain => Ok(text.clone().into()),
        Encoding::Base64 => {
            decode(text).ok_or_else(|| path.problem(format!("{} is not base64", quoted(text))))
        }
    }
}

fn decode(text: &str) -> Option<Vec<u8>> {
    let digits = text.trim_end_matches('=');
    let is_padded = text.len().is_multiple_of(4) && text.len() - digits.len() <= 2;
    let digits: Vec<_> = digits.bytes().map(base64_digit).collect::<Option<_>>()?;
    is_padded.then(|| base64(digits.into_iter()))
}
