//! One spelling for all the paths that origins treat alike.
//!
//! Origins differ in what they undo: Java's drop `;` parameters, IIS takes `\` for `/` and ignores case, Rails
//! ignores `.json`, and PHP runs `/login.php/x` as `/login.php`. A limit has to hold on all of them.

use std::borrow::Cow;

use memchr::{memchr, memmem};

use super::{Bytes, escapes, rewrite, spelling, text};
use crate::request::url::has_asset_extension;

/// What follows such a script in a path is an argument to it.
const SCRIPTS: [&[u8]; 3] = [b".php/", b".aspx/", b".cgi/"];
/// PHP's frameworks serve `/index.php/login` as `/login`.
const FRONT_CONTROLLER: &[u8] = b"/index.php";

/// Drops `;` parameters, decodes, resolves `\`, `//`, `.` and `..`, and folds case. A final `/` stays.
#[inline(never)]
pub(crate) fn canonical(path: Bytes<'_>) -> Bytes<'_> {
    if is_canonical(&path) {
        return path;
    }
    spelling::fold_case(text::normalize_path(decoded(path)))
}

/// `CANONICAL_PATH`: the same without a final `/`, so that each path has one key.
pub(super) fn as_key(path: Bytes<'_>) -> Bytes<'_> {
    let path = canonical(path);
    let length = without_ending(&path, |byte| byte == b'/').len();
    text::keep(path, 0..length)
}

/// Decodes `%HH`. In a path, `+` is no space.
pub(crate) fn percent_decode(path: Bytes<'_>) -> Bytes<'_> {
    if memchr(b'%', &path).is_none() {
        return path;
    }
    rewrite(path, escapes::percent)
}

/// True of most paths, and quick to tell.
fn is_canonical(path: &[u8]) -> bool {
    let mut previous = 0;
    path.iter().all(|&byte| {
        let follows_slash = std::mem::replace(&mut previous, byte) == b'/';
        match byte {
            b'%' | b';' | b'\\' | b'A'..=b'Z' | 0x80.. => false,
            b'/' | b'.' => !follows_slash,
            _ => true,
        }
    })
}

/// Tomcat drops parameters before it decodes, and some frameworks after.
fn decoded(path: Bytes<'_>) -> Bytes<'_> {
    let path = percent_decode(without_parameters(path));
    without_parameters(text::replace(path, b'\\', b'/'))
}

fn without_parameters(path: Bytes<'_>) -> Bytes<'_> {
    if memchr(b';', &path).is_none() {
        return path;
    }
    rewrite(path, |text, _| {
        let rest = text.strip_prefix(b";")?;
        rest.get(memchr(b'/', rest).unwrap_or(rest.len())..)
    })
}

/// Never empties the path.
fn without_ending(path: &[u8], is_ending: impl Fn(u8) -> bool) -> &[u8] {
    let last = path.iter().rposition(|&byte| !is_ending(byte));
    path.get(..=last.unwrap_or(0)).unwrap_or(path)
}

/// Whether any origin could find a `..` segment in it. Browsers resolve those before they send a request.
pub(crate) fn has_step_up(path: &[u8]) -> bool {
    if is_canonical(path) {
        return false;
    }
    let path = percent_decode(path.into());
    let mut segments = path.split(|byte| matches!(byte, b'/' | b'\\' | b';'));
    segments.any(|segment| segment == b"..")
}

/// Whether origins disagree on where its `..` leads, because they disagree on what a segment is.
/// `/a/..;/../b` is `/a/b` to nginx, and `/b` to Tomcat.
pub(crate) fn is_ambiguous(path: &[u8]) -> bool {
    has_step_up(path) && {
        let path = path.to_ascii_lowercase();
        let has = |piece: &str| memmem::find(&path, piece.as_bytes()).is_some();
        [";", "\\", "//", "%2f", "%3b", "%5c"].into_iter().any(has) || has("%2e") && has("..")
    }
}

/// What a canonical path is also taken for, beside itself: the same without a final `/`.
pub(crate) fn strict_alternatives(path: &[u8]) -> Vec<Bytes<'static>> {
    let bare = without_ending(path, |byte| byte == b'/');
    Vec::from_iter((bare.len() < path.len()).then(|| Cow::Owned(bare.into())))
}

/// What some origin could take a canonical path for, beside itself. `is_read` is true for GET and HEAD.
#[inline(never)]
pub(crate) fn alternatives(path: &[u8], is_read: impl Fn() -> bool) -> Vec<Bytes<'static>> {
    let is_ending = |byte| byte == b'/' || byte <= b' ';
    if memchr(b'.', path).is_none() && without_ending(path, is_ending).len() == path.len() {
        return Vec::new();
    }
    let mut routes = vec![Cow::Borrowed(path)];
    for script in SCRIPTS {
        let slash = memmem::find(path, script).map(|at| at + script.len() - 1);
        if let Some((file, rest)) = slash.and_then(|slash| path.split_at_checked(slash)) {
            routes.push(file.into());
            let folder = file.strip_suffix(FRONT_CONTROLLER);
            routes.extend(folder.map(|folder| [folder, rest].concat().into()));
        }
    }
    let mut found: Vec<Bytes> = Vec::new();
    for route in &routes {
        let bare = without_ending(route, is_ending);
        // A page at /login may well load /login.css, which must not use up its limit.
        let stem = without_format(bare).filter(|_| !(has_asset_extension(bare) && is_read()));
        let stem = stem.map(|stem| without_ending(stem, is_ending));
        for reading in [&**route, bare].into_iter().chain(stem) {
            if reading != path && found.iter().all(|known| **known != *reading) {
                found.push(Cow::Owned(reading.into()));
            }
        }
    }
    found
}

/// `/sessions` for `/sessions.json`. Rails routes any suffix there, and not only the formats that it knows.
fn without_format(path: &[u8]) -> Option<&[u8]> {
    let (stem, suffix) = path.split_at_checked(memchr::memrchr2(b'.', b'/', path)?)?;
    (suffix.starts_with(b".") && stem.len() > 1).then_some(stem)
}
