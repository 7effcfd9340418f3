//! A `SearchString`, in the encoding of its document.

use crate::config::document::Document;
use crate::config::model::{ByteMatch, Encoding};
use crate::config::problem::{Path, Problem};
use crate::config::search_strings::{decode, meaning};
use crate::terminal::quoted;

/// The encoding that the settings give, or else the one that the document's strings suggest, with a warning.
pub(crate) fn encoding(document: &Document, warnings: &mut Vec<Problem>) -> Encoding {
    if let Some(encoding) = document.settings.1.search_string_encoding {
        return encoding;
    }
    let (encoding, remark) = match document.search_strings {
        Some((first, Encoding::Base64)) => {
            let example = format!("{} means {}", quoted(first), meaning(first));
            let remark = format!("each SearchString is read as base64, so {example}");
            (Encoding::Base64, remark)
        }
        Some(_) if document.is_envelope => {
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
