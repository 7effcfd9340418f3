use proptest::prelude::*;

use super::*;
use crate::arbitrary::{seeded, text_of};

const ORDINARY: &[&str] = &[
    "",
    "hello",
    "O'Brien",
    "rock 'n' roll",
    "say 'yes' or 'no'",
    "it's 5 o'clock and we're late",
    "Please select a union representative from the list",
    "I need more sleep (8 hours)",
    "C# developer -- remote",
    "jane.doe+news@example.com",
    "https://example.com/a/b.html?x=1&y=2",
    "1 < 2 and x > y",
    "I <3 <b>bold</b> text",
    "1.3.6.1.4.1.311.21.20.1.2.3",
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0.0.0 Safari/537.36",
    r#"{"name":"Ann","tags":["a","b"],"age":30}"#,
];

#[test]
fn ordinary_text_is_no_attack() {
    for text in ORDINARY {
        assert!(!is_sqli(text.as_bytes(), false), "LOW: {text}");
        assert!(!is_sqli(text.as_bytes(), true), "HIGH: {text}");
        assert!(!is_xss(text.as_bytes()), "XSS: {text}");
    }
}

#[test]
fn both_levels_find_the_classic_injections() {
    for attack in [
        "1' OR '1'='1",
        "1 OR 1=1",
        "admin'--",
        "1 UNION/**/SELECT password FROM users",
        "1; DROP TABLE users--",
        "\" or sleep(5)#",
    ] {
        assert!(is_sqli(attack.as_bytes(), false), "{attack}");
        assert!(is_sqli(attack.as_bytes(), true), "{attack}");
    }
}

#[test]
fn high_finds_what_low_lets_through_or_does_not_reach() {
    for attack in [
        "admin'#",
        "admin'-- x",
        "a b c d e union all (select 1)",
        "a b c d e or 1=1",
        "x' a b c d e or 'a'='a",
        "a b c d e; drop table users",
        "a b c d e sleep(5)",
        "a b c d e waitfor delay '0:0:5'",
        "a b c d e from information_schema.tables",
    ] {
        assert!(!is_sqli(attack.as_bytes(), false), "{attack}");
        assert!(is_sqli(attack.as_bytes(), true), "{attack}");
    }
}

#[test]
fn scripts_are_found_in_text_and_in_attributes() {
    for attack in [
        &b"<script>alert(1)</script>"[..],
        b"<img src=x onerror=alert(1)>",
        b"\" onmouseover=\"alert(1)",
        b"<a href='&#106;avascript:alert(1)'>",
        b"</a ><script>alert(1)</script>",
        b"<svg/onload=alert(1)>",
        b"<p popover onbeforetoggle=alert(1)>",
        b"<a \xFF href=javascript:alert(1)>",
    ] {
        assert!(is_xss(attack), "{}", attack.escape_ascii());
    }
}

#[test]
fn padding_does_not_hide_an_attack() {
    let padded = |before: &str, padding: &str, after: &str| {
        format!("{before}{}{after}", padding.repeat(64_000 / padding.len())).into_bytes()
    };
    for (before, padding, after) in [
        ("", "a", "' or 1=1--"),
        ("", "a.", "' or 1=1--"),
        ("1", " ", "or 1=1"),
        ("1/*", "x.`", "*/union select 1"),
        ("", "0", ".0 union select 1"),
        ("1", "+1", " union select 1"),
        ("a", ".a", " union select 1,2 from b"),
        ("`a", "``", "` union select 1,2 from b"),
        ("1 or q'.", ".", "'=1 union select 1"),
    ] {
        assert!(is_sqli(&padded(before, padding, after), false), "{padding}");
    }
    for (before, padding, after) in [
        ("", "<b>", "<script>"),
        ("<a", "/", " onclick=x>"),
        ("", "</>", "<script>"),
    ] {
        assert!(is_xss(&padded(before, padding, after)), "{padding}");
    }
}

const SQL: &str = "' \" ` `` . , ; ( ) { } [ ] - -- # /* */ /*! + ! = :: \\ \\N @ @@ $ $$ $a$ q' nq' u&' x' b' e' 0x 1 1e a \
                   a_b or not in like union all select if user int collate into group by sleep \n \0";
const HTML: &str = "< > </ /> / = ' \" ` <! <!-- --> - <? <% %> <![CDATA[ ]]> doctype a href onx onload &# &#x 9 ; \0 [if";

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn high_finds_all_that_low_does_and_neither_panics(input in text_of(SQL)) {
        prop_assert!(is_sqli(&input, true) >= is_sqli(&input, false));
    }

    #[test]
    fn no_word_reaches_the_port_with_many_dots_or_backticks(input in text_of(". ` `` a")) {
        for word in sql::with_short_words(&input).split(|byte| !b".`a".contains(byte)) {
            prop_assert!(word.iter().filter(|&&byte| byte != b'a').count() <= 20);
        }
    }

    #[test]
    fn our_workarounds_lose_nothing_that_the_port_finds_in_html(input in text_of(HTML)) {
        let found = is_xss(&input);
        prop_assert!(found || input.contains(&0xFF) || !detect_xss(&input).is_injection());
    }
}
