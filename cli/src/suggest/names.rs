//! What a path's spelling says about it. These lists are our own, and model-labelled.

use percent_encoding::{CONTROLS, utf8_percent_encode};
use ratewall::inspect::spelling::canonical_path;

const MAX_SEGMENTS: usize = 8;
const MAX_SEGMENT_BYTES: usize = 48;

/// A last segment that ends like this takes a password. Dashes and underscores are ignored.
const LOGINS: &str = "login logon signin authenticate authentication xmlrpc securitycheck logincheck dologin \
    anmelden anmeldung connexion iniciarsesion inloggen twofactor";
/// So does one that is just this, though programs also use these at length with the right credentials.
const SESSIONS: &str =
    "auth token tokens accesstoken session sessions password credentials otp totp mfa 2fa";
/// A segment like this makes a server search, compute or pack something.
const COSTLY: &str = "search suche recherche buscar export exports report reports archive blame compare commits diff \
    pdf render convert generate completions";
/// Programs and scripts in pages post to these all day.
const FOR_PROGRAMS: &str = "api graphql gql rpc ajax cron hook event collect track beacon metric log ingest batch bulk \
    poll socket upload sync ping heartbeat query oauth token v1 v2 v3";

pub(super) const ASSETS: [&str; 12] = [
    "css", "js", "png", "jpg", "jpeg", "gif", "svg", "webp", "avif", "ico", "woff", "woff2",
];

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

/// The path for a condition, with `*` for each segment that is an id, may be a secret, or has characters that mean
/// something in a condition or in YAML. `None` if too little would be left to tell it from other paths.
pub(super) fn pattern(path: &[u8]) -> Option<String> {
    let path = String::from_utf8(canonical_path(str::from_utf8(path).ok()?)).ok()?;
    let segments = path
        .strip_prefix('/')?
        .split('/')
        .filter(|it| !it.is_empty());
    let segments = Vec::from_iter(segments.map(|segment| {
        let digits = segment.bytes().filter(u8::is_ascii_digit).count();
        let is_id = digits == segment.len() || digits >= 4 || digits > 0 && segment.len() >= 16;
        let is_plain = segment
            .chars()
            .all(|it| it.is_alphanumeric() || "._-~".contains(it));
        if is_id
            || !is_plain
            || segment.len() > MAX_SEGMENT_BYTES
            || segment.trim_matches('.').is_empty()
        {
            "*".into()
        } else {
            utf8_percent_encode(segment, CONTROLS).to_string()
        }
    }));
    let is_telling = segments.is_empty() || segments.iter().any(|it| it != "*");
    (is_telling && segments.len() <= MAX_SEGMENTS).then(|| format!("/{}", segments.join("/")))
}

/// A segment without its extension, dashes and underscores.
fn word(segment: &str) -> String {
    segment
        .split('.')
        .next()
        .unwrap_or_default()
        .replace(['-', '_'], "")
}

fn last_word(pattern: &str) -> String {
    word(pattern.rsplit('/').next().unwrap_or_default())
}

pub(super) fn is_login(pattern: &str) -> bool {
    let word = last_word(pattern);
    LOGINS.split(' ').any(|known| word.ends_with(known))
}

/// Stricter than [`is_login`], since an article's name may end in "login".
pub(super) fn is_login_page(pattern: &str) -> bool {
    is_in("login wplogin logon signin", &last_word(pattern))
}

pub(super) fn is_session(pattern: &str) -> bool {
    is_in(SESSIONS, &last_word(pattern))
}

/// XML-RPC reports a fault in the body of a 200.
pub(super) fn always_answers_200(pattern: &str) -> bool {
    last_word(pattern) == "xmlrpc"
}

pub(super) fn is_for_programs(pattern: &str) -> bool {
    let mut words = pattern.split(['/', '-', '_', '.']);
    words.any(|word| is_in(FOR_PROGRAMS, word) || is_in(FOR_PROGRAMS, word.trim_end_matches('s')))
}

pub(super) fn is_asset(path: &[u8]) -> bool {
    let extension = path.rsplit(|byte| *byte == b'.').next().unwrap_or_default();
    ASSETS
        .iter()
        .any(|known| known.as_bytes().eq_ignore_ascii_case(extension))
}

/// The pattern for all paths that are costly in the way that this one is, such as `*/blame/*`.
pub(super) fn costly(pattern: &str) -> Option<String> {
    let segments = Vec::from_iter(pattern.split('/').skip(1));
    let at = segments
        .iter()
        .position(|segment| is_in(COSTLY, &word(segment)))?;
    let before = if at == 0 { "" } else { "*" };
    let after = if at + 1 == segments.len() { "" } else { "/*" };
    Some(format!("{before}/{}{after}", segments[at]))
}
