//! A page on a sibling subdomain can forge the repeat cookie, so it must never raise a request's trust.

use super::*;
use crate::request::Headers;

/// The changes to a request for `/page`, whose repeat cookie has these fields after the target.
fn changes(fields: &str, other_headers: &[(&str, &str)]) -> Vec<String> {
    let cookies = format!(
        "lax=1; strict=2; ratewall-repeat-7=1|{:x}|{fields}",
        target_hash(b"/page")
    );
    let mut headers = vec![
        (":path", "/page"),
        (":authority", "shop.test"),
        ("cookie", &cookies),
    ];
    headers.extend(other_headers);
    let request = Request::new(Default::default(), Headers::new(&headers), None);
    let show = |change: HeaderChange| {
        format!(
            "{}: {}",
            change.name,
            String::from_utf8_lossy(&change.value.unwrap_or_default())
        )
    };
    header_changes(&request).into_iter().map(show).collect()
}

#[test]
fn a_reload_gets_the_first_requests_site_referer_and_cookies() {
    let fields = format!(
        "cross-site|{:08x}||{}",
        name_hash(b"lax"),
        STANDARD.encode("https://other.test/")
    );
    let reload = [
        ("sec-fetch-site", "same-origin"),
        ("referer", "https://shop.test/page"),
    ];
    assert_eq!(
        changes(&fields, &reload),
        [
            "cookie: lax=1",
            "sec-fetch-site: cross-site",
            "referer: https://other.test/"
        ]
    );
}

#[test]
fn a_forged_cookie_cannot_make_a_cross_site_request_look_like_the_sites_own() {
    let fields = format!("same-origin|*||{}", STANDARD.encode("https://shop.test/"));
    let foreign = [
        ("sec-fetch-site", "cross-site"),
        ("referer", "https://other.test/"),
    ];
    assert_eq!(changes(&fields, &foreign), ["cookie: lax=1; strict=2"]);
}

#[test]
fn a_referer_with_a_line_break_is_ignored() {
    let fields = format!(
        "cross-site|*||{}",
        STANDARD.encode("https://a/\r\nx-admin: 1")
    );
    let reload = [("referer", "https://shop.test/page")];
    assert_eq!(changes(&fields, &reload), ["cookie: lax=1; strict=2"]);
}

#[test]
fn a_missing_referer_is_added_only_on_request_and_never_as_the_sites_own() {
    let referers = |referer: &str, flag: &str| {
        let fields = format!("cross-site|*||{}{flag}", STANDARD.encode(referer));
        changes(&fields, &[]).split_off(1)
    };
    assert_eq!(
        referers("https://other.test/", "|add-referer"),
        ["referer: https://other.test/"]
    );
    assert!(referers("https://other.test/", "").is_empty());
    assert!(referers("https://shop.test/", "|add-referer").is_empty());
}
