//! AWS's text transformations, and four of our own. `docs/transformations.md` lists our choices where AWS does not say.
//!
//! Each takes time linear in its input. Only the digests, UTF8_TO_UNICODE and the folding of case can lengthen a
//! value. The last two at most triple it, and applying them again does not lengthen it further.

mod escapes;
mod html;
pub(crate) mod path;
mod pre_parse;
pub(crate) mod spelling;
#[cfg(test)]
mod tests;
mod text;

use std::borrow::Cow;

use memchr::memchr2;
use sha2::Digest;

use crate::request::encoding::{base64, base64_digit};
pub(crate) use pre_parse::PreParse;

type Bytes<'a> = Cow<'a, [u8]>;

/// Declares an enum whose variants are written in configurations by the given names.
macro_rules! named {
    ($(#[$doc:meta])* $kind:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        pub(crate) enum $kind {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl $kind {
            #[cfg(test)]
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            /// AWS's spelling.
            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}
use named;

named! {
    /// A change made to a part of the request before it is inspected or used as a key.
    Transform {
        None = "NONE",
        Lowercase = "LOWERCASE",
        Uppercase = "UPPERCASE",
        Trim = "TRIM",
        TrimLeft = "TRIM_LEFT",
        TrimRight = "TRIM_RIGHT",
        RemoveWhitespace = "REMOVE_WHITESPACE",
        CompressWhiteSpace = "COMPRESS_WHITE_SPACE",
        RemoveNulls = "REMOVE_NULLS",
        ReplaceNulls = "REPLACE_NULLS",
        UrlDecode = "URL_DECODE",
        UrlDecodeUni = "URL_DECODE_UNI",
        HtmlEntityDecode = "HTML_ENTITY_DECODE",
        CmdLine = "CMD_LINE",
        CmdLineUnix = "CMD_LINE_UNIX",
        CmdLineWin = "CMD_LINE_WIN",
        Base64Decode = "BASE64_DECODE",
        Base64DecodeExt = "BASE64_DECODE_EXT",
        HexDecode = "HEX_DECODE",
        SqlHexDecode = "SQL_HEX_DECODE",
        Md5 = "MD5",
        Sha256 = "SHA256",
        ReplaceComments = "REPLACE_COMMENTS",
        RemoveCommentsChar = "REMOVE_COMMENTS_CHAR",
        EscapeSeqDecode = "ESCAPE_SEQ_DECODE",
        CssDecode = "CSS_DECODE",
        JsDecode = "JS_DECODE",
        JsDecodeExt = "JS_DECODE_EXT",
        NormalizePath = "NORMALIZE_PATH",
        NormalizePathWin = "NORMALIZE_PATH_WIN",
        Utf8ToUnicode = "UTF8_TO_UNICODE",
        CanonicalPath = "CANONICAL_PATH",
        FoldCase = "FOLD_CASE",
        TrimValue = "TRIM_VALUE",
        AuthScheme = "AUTH_SCHEME",
    }
}

impl Transform {
    /// Transforms a value. A value that does not change is returned without a copy.
    pub(crate) fn apply<'a>(self, input: Cow<'a, [u8]>) -> Cow<'a, [u8]> {
        match self {
            Self::None => input,
            // Most values hold no escape, and this search is much quicker than `rewrite`.
            Self::UrlDecode | Self::UrlDecodeUni if memchr2(b'%', b'+', &input).is_none() => input,
            Self::HtmlEntityDecode if !input.contains(&b'&') => input,
            Self::JsDecode if !input.contains(&b'\\') => input,
            Self::Lowercase => text::lowercase(input),
            Self::Uppercase => text::map(input, |byte| byte.to_ascii_uppercase()),
            Self::Trim => text::trim(input),
            Self::TrimLeft => text::trim_left(input),
            Self::TrimRight => text::trim_right(input),
            Self::RemoveWhitespace => text::remove(input, text::is_space_or_nbsp),
            Self::CompressWhiteSpace => text::collapse(input, text::is_space_or_nbsp, b' '),
            Self::RemoveNulls => text::remove(input, |byte| byte == 0),
            Self::ReplaceNulls => text::replace(input, 0, b' '),
            Self::UrlDecode => rewrite(input, escapes::url),
            Self::UrlDecodeUni => rewrite(input, escapes::url_with_unicode),
            Self::HtmlEntityDecode => rewrite(input, html::reference),
            Self::CmdLine => text::command_line(input),
            Self::CmdLineUnix => text::unix_command_line(input),
            Self::CmdLineWin => text::windows_command_line(input),
            Self::Base64Decode => base64(input.iter().copied().map_while(base64_digit)).into(),
            Self::Base64DecodeExt => base64(input.iter().copied().filter_map(base64_digit)).into(),
            Self::HexDecode => rewrite(input, escapes::hex_pair),
            Self::SqlHexDecode => rewrite(input, escapes::sql_hex),
            Self::Md5 => digest::<md5::Md5>(&input),
            Self::Sha256 => digest::<sha2::Sha256>(&input),
            Self::ReplaceComments => rewrite(input, text::comment),
            Self::RemoveCommentsChar => rewrite(input, text::comment_mark),
            Self::EscapeSeqDecode => rewrite(input, escapes::c),
            Self::CssDecode => rewrite(input, escapes::css),
            Self::JsDecode => rewrite(input, escapes::javascript),
            Self::JsDecodeExt => rewrite(input, escapes::javascript_keeping_controls),
            Self::NormalizePath => text::normalize_path(input),
            Self::NormalizePathWin => text::normalize_path(text::replace(input, b'\\', b'/')),
            Self::Utf8ToUnicode => rewrite(input, escapes::utf8_sequence),
            Self::CanonicalPath => path::as_key(input),
            Self::FoldCase => spelling::fold_case(input),
            Self::TrimValue => spelling::trim_value(input),
            Self::AuthScheme => spelling::auth_scheme(input),
        }
    }
}

#[inline(never)]
fn digest<D: Digest>(input: &[u8]) -> Bytes<'static> {
    D::digest(input).to_vec().into()
}

/// Calls `step` at each position. It either returns `None`, which keeps the byte there, or writes a replacement for
/// one or more bytes and returns the input after them. Replacements are not read again, so one pass undoes one
/// layer of encoding.
#[inline(never)]
fn rewrite<'a>(
    input: Bytes<'a>,
    step: impl for<'r> Fn(&'r [u8], &mut Vec<u8>) -> Option<&'r [u8]>,
) -> Bytes<'a> {
    let (mut out, mut replacement) = (Vec::new(), Vec::new());
    let (mut unchanged, mut rest) = (&*input, &*input);
    while let [_, tail @ ..] = rest {
        let Some(after) = step(rest, &mut replacement) else {
            rest = tail;
            continue;
        };
        out.reserve(unchanged.len());
        out.extend(unchanged.iter().take(unchanged.len() - rest.len()));
        out.append(&mut replacement);
        (unchanged, rest) = (after, after);
    }
    if unchanged.len() == input.len() {
        return input;
    }
    out.extend_from_slice(unchanged);
    out.into()
}

/// A character's code, and the input that follows its escape.
type Decoded<'r> = (u32, &'r [u8]);

/// Finishes a [`rewrite`] step by writing the low byte of the decoded character.
fn put<'r>(out: &mut Vec<u8>, decoded: Decoded<'r>) -> Option<&'r [u8]> {
    let (code, rest) = decoded;
    out.push(code as u8);
    Some(rest)
}
