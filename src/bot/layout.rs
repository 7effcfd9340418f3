//! Where a desktop browser's user agent has room for words of its own, and where it has none.
//!
//! Browsers that are built on Chromium or Firefox add a product and its version. A bot that borrows
//! their text often puts its name elsewhere. Every text here is in lower case.

use super::user_agent::find;
use crate::request::split_once;

/// How the items of a desktop platform's comment start.
const PLATFORM_ITEMS: [&[u8]; 24] = [
    b"win",
    b"wow",
    b"x64",
    b"x86",
    b"amd64",
    b"arm",
    b"aarch",
    b"ia",
    b"i386",
    b"i686",
    b"mac",
    b"intel",
    b"ppc",
    b"rv:",
    b"webview",
    b"msapphost",
    b"msauthhost",
    b"serviceui",
    b"touch",
    b"trident",
    b"microsoft",
    b"chromium",
    b"valve",
    b"mrchrome",
];
/// The single words that may follow "Linux x86_64".
const LINUX_ITEMS: [&[u8]; 8] = [
    b"quest", b"pacific", b"wayland", b"ubuntu", b"debian", b"fedora", b"gentoo", b"mageia",
];
/// What browsers and proxies add without a version.
const BARE_WORDS: [&[u8]; 9] = [
    b"gzip(gfe)",
    b"browser",
    b"brave",
    b"vivaldi",
    b"chrom",
    b"edition",
    b"ubuntu",
    b"linux",
    b"uos",
];
const CHROME_ENGINE: &[u8] = b"applewebkit/537.36 (khtml, like gecko)";
const CHROME_END: &[u8] = b" safari/537.36";

/// Whether a current desktop browser's text has words in a place where no browser puts any.
pub(super) fn has_misplaced_words(text: &[u8]) -> bool {
    let Some((platform, Some(rest))) = text
        .strip_prefix(b"mozilla/5.0 (")
        .map(|rest| split_once(rest, b')'))
    else {
        return false;
    };
    let is_chrome = find(rest, CHROME_ENGINE).is_some() && find(rest, b" chrome/").is_some();
    let is_firefox = rest.starts_with(b" gecko/20100101 firefox/");
    (is_chrome || is_firefox) && has_unknown_item(platform)
        || is_chrome && has_stray_ending(platform, rest)
}

/// On Linux, distributions put their names first, and headsets add a model such as "Quest 3". So
/// only a later item that is a single word counts there.
fn has_unknown_item(platform: &[u8]) -> bool {
    let items = || platform.split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    let is_unknown = |item: &[u8]| {
        // Languages, such as en-us, and the U of old browsers are short or have a dash third.
        let is_language =
            item.len() <= 2 || item.len() == 5 && matches!(item.get(2), Some(b'-' | b'_'));
        !is_language && !PLATFORM_ITEMS.iter().any(|known| item.starts_with(known))
    };
    if items().any(|item| item.starts_with(b"windows nt") || item == b"macintosh") {
        return items().any(is_unknown) && find(platform, b"browser").is_none();
    }
    let mut later = items().skip_while(|item| *item != b"linux x86_64").skip(1);
    later.any(|item| {
        is_unknown(item) && item.iter().all(u8::is_ascii_alphabetic) && !LINUX_ITEMS.contains(&item)
    })
}

/// Whether what follows Chrome's last word is a remark, or on Linux, where servers run, a bare name.
fn has_stray_ending(platform: &[u8], rest: &[u8]) -> bool {
    let ending = find(rest, CHROME_END).and_then(|at| rest.get(at + CHROME_END.len()..));
    let ending = ending.unwrap_or_default().trim_ascii();
    if BARE_WORDS.iter().any(|word| find(ending, word).is_some()) {
        return false;
    }
    let is_remark = [&b"("[..], b"+", b"- ", b"| ", b"by ", b"via "]
        .iter()
        .any(|start| ending.starts_with(start));
    let is_bare_name = ending.iter().any(u8::is_ascii_alphabetic) && !ending.contains(&b'/');
    is_remark || is_bare_name && platform == b"x11; linux x86_64"
}
