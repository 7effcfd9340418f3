//! Tells the requests of a browser that a challenge would break from those that can run one.
//!
//! Any client can send the headers that are read here, so a caller must bound what it grants for them.

use memchr::memmem;

use crate::page::accepts_html;
use crate::request::Request;

/// The values of `Sec-Fetch-Dest` with which a browser shows the reply as a page.
const PAGE_DESTINATIONS: [&[u8]; 3] = [b"document", b"iframe", b"frame"];
/// How `Accept` starts for the parts of a page that name their type.
const PART_TYPES: [&[u8]; 4] = [b"image/", b"text/css", b"video/", b"audio/"];

/// Whether a page asks for this as an image, a script, a `fetch()` or the like.
pub(crate) fn is_part_of_page(request: &Request) -> bool {
    match request.header("sec-fetch-dest") {
        // A service worker that passes a navigation on has no destination either.
        Some(b"empty") => {
            !accepts_html(request) || request.header("sec-fetch-mode") == Some(b"cors")
        }
        Some(destination) => !PAGE_DESTINATIONS.contains(&destination),
        // Browsers send no Sec-Fetch-* over plain HTTP.
        None => request.header("accept").is_some_and(|accept| {
            let names_part = PART_TYPES.iter().any(|start| accept.starts_with(start));
            (names_part || request.header("referer").is_some()) && !accepts_html(request)
        }),
    }
}

/// Whether the method is GET or HEAD.
pub(crate) fn only_reads(request: &Request) -> bool {
    matches!(request.method(), Some(b"GET" | b"HEAD"))
}

/// Whether a browser is sending a form or other data. It names the `Origin` of all such requests.
pub(crate) fn is_submission(request: &Request) -> bool {
    !only_reads(request) && request.header("origin").is_some()
}

/// Whether this is for a web app manifest, which browsers fetch without cookies.
pub(crate) fn is_for_manifest(request: &Request) -> bool {
    let destination = request.header("sec-fetch-dest");
    request.path().is_some_and(is_path_of_manifest)
        && only_reads(request)
        && destination.map_or_else(|| is_part_of_page(request), |it| it == b"manifest")
}

/// The path must leave an origin no other reading, as `/secret.php/manifest.json` and
/// `/secret;manifest.json` do.
fn is_path_of_manifest(path: &[u8]) -> bool {
    let start = memchr::memrchr(b'/', path).unwrap_or(0);
    let (folder, name) = path.split_at_checked(start).unwrap_or_default();
    let is_json = name.ends_with(b".json") && memmem::find(name, b"manifest").is_some();
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/-_.~".contains(byte);
    // A folder may be named for a version, such as 1.2, but not like a script.
    let starts_extension = |pair: &[u8]| matches!(pair, [b'.', next] if !next.is_ascii_digit());
    (is_json || name.ends_with(b".webmanifest"))
        && path.iter().all(is_plain)
        && !folder.windows(2).any(starts_extension)
}

#[cfg(test)]
mod tests {
    use super::is_path_of_manifest;

    #[test]
    fn only_a_plain_path_that_names_a_manifest_is_one() {
        for path in [
            "/site.webmanifest",
            "/manifest.json",
            "/v1.2/app/manifest.0f3a.json",
        ] {
            assert!(is_path_of_manifest(path.as_bytes()), "{path}");
        }
        for path in [
            "",
            "/users.json",
            "/manifest/users.json",
            "/secret.php/manifest.json",
            "/secret;manifest.json",
            "/secret%3f.webmanifest",
            "/a/../manifest.json",
        ] {
            assert!(!is_path_of_manifest(path.as_bytes()), "{path}");
        }
    }
}
