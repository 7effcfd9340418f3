//! Whether a piece of a URL looks like a secret. No name says so in a path, so its looks must.

/// What follows one of these in a path is a secret, whatever it looks like, as in `/reset/TOKEN`.
const WORDS_BEFORE_SECRETS: [&str; 19] = [
    "activate",
    "activation",
    "apikey",
    "confirm",
    "confirmation",
    "invitation",
    "invite",
    "key",
    "magic",
    "otp",
    "recover",
    "recovery",
    "reset",
    "secret",
    "session",
    "token",
    "unsubscribe",
    "verification",
    "verify",
];
/// Except for these, which are the names of pages.
const PAGE_NAMES: [&str; 15] = [
    "accept", "check", "complete", "create", "done", "edit", "email", "login", "new", "password",
    "refresh", "resend", "revoke", "sent", "success",
];

/// Whether the path segments after this decoded one may be secrets.
pub(super) fn announces_secret(segment: &[u8]) -> bool {
    let mut words = segment.split(|byte| !byte.is_ascii_alphanumeric());
    let is_listed = |word: &[u8]| {
        let singular = word.strip_suffix(b"s").unwrap_or(word);
        let mut listed = WORDS_BEFORE_SECRETS.iter();
        listed.any(|listed| singular.eq_ignore_ascii_case(listed.as_bytes()))
    };
    // A longer segment is a title, in which such a word means nothing.
    words.clone().count() <= 3 && words.any(is_listed)
}

/// Whether a segment is an ordinary part of a route, even after one that [`announces_secret`].
pub(super) fn is_page_name(segment: &[u8]) -> bool {
    let is_listed = |name: &&str| segment == name.as_bytes();
    segment.is_empty()
        || PAGE_NAMES.iter().any(is_listed)
        || WORDS_BEFORE_SECRETS.iter().any(is_listed)
}

/// Whether decoded text looks like a token, a key or an id that grants access, and not like words,
/// dates, versions or a row's number. Text with `=` holds an argument of its own.
pub(super) fn looks_secret(text: &[u8]) -> bool {
    let words = text.split(|byte| !byte.is_ascii_alphanumeric());
    let changes: usize = words.clone().map(changes_of_kind).sum();
    let is_hexadecimal = |byte: &u8| byte.is_ascii_hexdigit() || *byte == b'-';
    text.contains(&b'=')
        || text.len() >= 16 && text.iter().all(is_hexadecimal)
        || text.len() >= 12 && changes * 4 >= text.len()
        || text.len() >= 16 && changes > 0 && is_base64_of_mixed_case(text)
        || words.into_iter().any(is_random_word)
}

/// The `-` and `_` of such a token can cut it into pieces that each pass for a word.
fn is_base64_of_mixed_case(text: &[u8]) -> bool {
    let capitals = text.iter().filter(|byte| byte.is_ascii_uppercase()).count();
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    capitals * 7 > text.len() && text.iter().all(is_base64)
}

fn is_random_word(word: &[u8]) -> bool {
    let changes = changes_of_kind(word);
    let digits = word.iter().filter(|byte| byte.is_ascii_digit()).count();
    let is_vowel_or_digit = |byte: &u8| b"aeiouyAEIOUY0123456789".contains(byte);
    let has_consonants = |count| word.split(is_vowel_or_digit).any(|run| run.len() >= count);
    // Of random letters half are capitals. Of words run together, as in `getUserById`, under a third.
    let capitals = word.iter().filter(|byte| byte.is_ascii_uppercase()).count();
    let has_random_case = changes > 0 && capitals * 10 > word.len() * 3;
    match word.len() {
        ..8 => false,
        8..12 => changes >= 2 && (digits > 0 || has_random_case) || has_consonants(7),
        12..16 => digits > 0 || changes >= 2 && has_random_case || has_consonants(6),
        20.. => true,
        length => {
            digits > 0
                || changes == 0
                || changes * 5 > length
                || has_random_case
                || has_consonants(6)
        }
    }
}

/// How often a word changes between digits, capitals and small letters. A capital that starts a
/// syllable, as in `SayHello`, makes one change and not two.
fn changes_of_kind(word: &[u8]) -> usize {
    let changes = |[a, b]: &&[u8; 2]| {
        a.is_ascii_digit() != b.is_ascii_digit() || a.is_ascii_lowercase() && b.is_ascii_uppercase()
    };
    word.array_windows().filter(changes).count()
}

#[cfg(test)]
mod tests {
    use ratewall_testkit::Random;

    use super::*;

    #[test]
    fn ordinary_segments_are_shown() {
        let ordinary = "login wp-login.php 2024 12345678 my-first-post-in-2024 v1.2.3 oauth2 \
            jquery-3.7.1.min.js helloworld.Greeter getUserById x86_64 README.md .well-known \
            configuration authentication 2024-01-02 sitemap.xml html5shiv вход api-docs";
        let hidden = |segment: &&str| looks_secret(segment.as_bytes());
        let hidden: Vec<_> = ordinary.split_whitespace().filter(hidden).collect();
        assert_eq!(hidden, ["html5shiv"]);
    }

    #[test]
    fn of_random_tokens_of_the_usual_kinds_fewer_than_one_in_a_thousand_are_shown() {
        const BASE64: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-";
        let mut random = Random::new(1);
        // Each `x` stands for any character of the alphabet, all equally likely.
        for (shape, alphabet) in [
            ("x".repeat(16), "0123456789abcdef"),
            ("x".repeat(32), "0123456789ABCDEF"),
            (
                "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx".into(),
                "0123456789abcdef",
            ),
            ("x".repeat(12), "0123456789"),
            ("x".repeat(16), "abcdefghijklmnopqrstuvwxyz"),
            ("x".repeat(20), "abcdefghijklmnopqrstuvwxyz0123456789"),
            ("x".repeat(16), "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"),
            (
                "x".repeat(24),
                BASE64.trim_end_matches(|it: char| !it.is_alphabetic()),
            ),
            ("x".repeat(16), BASE64.trim_end_matches(['_', '-'])),
            ("x".repeat(22), BASE64),
            ("x".repeat(43), BASE64),
            (
                format!("sk_live_{}", "x".repeat(24)),
                BASE64.trim_end_matches(['_', '-']),
            ),
        ] {
            let mut fill = |byte| {
                if byte == b'x' {
                    *random.pick(alphabet.as_bytes())
                } else {
                    byte
                }
            };
            let tokens = (0..5000).map(|_| Vec::from_iter(shape.bytes().map(&mut fill)));
            let shown = tokens.filter(|token| !looks_secret(token)).count();
            assert!(shown < 5, "{shape} of {alphabet}: {shown}");
        }
    }
}
