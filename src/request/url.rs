//! What a URL says about a request: whether it is for an asset, and which page referred it.

use crate::request::split_once;

const ASSET_EXTENSIONS: [&[u8]; 16] = [
    b"avif", b"css", b"eot", b"gif", b"ico", b"jpeg", b"jpg", b"js", b"mjs", b"otf", b"png",
    b"svg", b"ttf", b"webp", b"woff", b"woff2",
];

/// Whether a path ends like that of a style sheet, script, font or image.
pub(crate) fn has_asset_extension(path: &[u8]) -> bool {
    let extension = path.rsplit(|&byte| byte == b'.').next().unwrap_or_default();
    let is_static = |known: &&[u8]| known.eq_ignore_ascii_case(extension);
    ASSET_EXTENSIONS.iter().any(is_static)
}

/// An absolute URL's authority, and its path without the query.
pub(crate) fn host_and_path(url: &[u8]) -> [&[u8]; 2] {
    let (url, _) = split_once(url, b'?');
    let rest = split_once(url, b':')
        .1
        .and_then(|rest| rest.strip_prefix(b"//"));
    let rest = rest.unwrap_or(url);
    let halves = memchr::memchr(b'/', rest).and_then(|slash| rest.split_at_checked(slash));
    halves.unwrap_or((rest, b"")).into()
}
