//! Statements and keys on where a request comes from.

use super::*;

fn from<const N: usize>(clients: [&str; N]) -> [Request; N] {
    clients.map(|client| Request::get("/").client(client))
}

fn via<const N: usize>(chains: [&str; N]) -> [Request; N] {
    chains.map(|chain| with_header("x-chain", chain))
}

fn in_office(position: &str, fallback: &str) -> Value {
    let config =
        json!({ "HeaderName": "X-Chain", "Position": position, "FallbackBehavior": fallback });
    json!({ "IPSetReferenceStatement": { "ARN": "office", "IPSetForwardedIPConfig": config } })
}

#[test]
fn an_ip_set_holds_its_ranges_to_their_edges() {
    let set = |name| json!({ "IPSetReferenceStatement": { "ARN": name } });
    let inside = from([
        "192.0.2.0",
        "192.0.2.255",
        "198.51.100.7",
        "2001:db8:ffff::1",
        "::ffff:192.0.2.9",
    ]);
    let outside = from([
        "192.0.1.255",
        "192.0.3.0",
        "198.51.100.8",
        "2001:db9::",
        "::c000:201",
    ]);
    assert_matches(set("office"), &inside, &outside);
    assert_matches(set("empty"), &[], &inside);
}

#[test]
fn a_forwarded_ip_set_looks_at_the_first_the_last_or_any_of_the_last_ten() {
    let [first, middle, last] = via([
        "192.0.2.1, 10.0.0.1",
        "10.0.0.1, 192.0.2.1, 10.0.0.2",
        "10.0.0.1,[2001:db8::1]:443",
    ]);
    let all = [first, middle, last];
    assert_matches(in_office("FIRST", "NO_MATCH"), &all[..1], &all[1..]);
    assert_matches(in_office("LAST", "NO_MATCH"), &all[2..], &all[..2]);
    assert_matches(in_office("ANY", "NO_MATCH"), &all, &via(["10.0.0.1"]));
    let before = |hops| with_header("x-chain", format!("192.0.2.1{}", ", 10.0.0.1".repeat(hops)));
    assert_matches(in_office("ANY", "NO_MATCH"), &[before(9)], &[before(10)]);
    let two_lines = with_header("x-chain", "10.0.0.1").header("x-chain", "192.0.2.1");
    assert_matches(in_office("LAST", "NO_MATCH"), &[two_lines], &[]);
}

#[test]
fn the_fallback_is_for_a_malformed_header_and_not_for_an_absent_one() {
    let malformed = via(["unknown", "", "192.0.2.1 10.0.0.1"]);
    for position in ["FIRST", "LAST", "ANY"] {
        assert_matches(
            in_office(position, "MATCH"),
            &malformed,
            &from(["192.0.2.1"]),
        );
        assert_matches(in_office(position, "NO_MATCH"), &[], &malformed);
    }
}

#[test]
fn a_country_can_come_from_a_header() {
    let country = |code| with_header("country", code);
    assert_matches(
        json!({ "GeoMatchStatement": { "CountryCodes": ["GB", "IE"] } }),
        &[country("GB"), country("ie")],
        &[
            country("US"),
            country("GBR"),
            country(""),
            Request::get("/"),
        ],
    );
}

#[test]
fn an_autonomous_system_can_come_from_a_header_and_an_unknown_one_is_zero() {
    let among = |numbers| json!({ "AsnMatchStatement": { "AsnList": numbers } });
    let requests = ["64501", "AS64500", "64502", "none"].map(|asn| with_header("asn", asn));
    assert_matches(among(json!([64501, 64500])), &requests[..2], &requests[2..]);
    assert_matches(among(json!([0])), &requests[3..], &requests[..3]);
}

#[test]
fn a_rule_on_places_without_a_source_is_refused_with_both_ways_to_get_one() {
    for (statement, option, setting) in [
        (
            json!({ "GeoMatchStatement": { "CountryCodes": ["GB"] } }),
            "pack --geo",
            "Geo.CountryHeader",
        ),
        (
            json!({ "AsnMatchStatement": { "AsnList": [1] } }),
            "pack --asn",
            "Geo.AsnHeader",
        ),
        (
            acl::rate_by(1, 60, [json!({ "ASN": {} })]),
            "pack --asn",
            "Geo.AsnHeader",
        ),
    ] {
        let rules = acl::of([acl::rule("rule", statement, acl::block())]);
        assert_refused(&rules, option);
        assert_refused(&rules, setting);
    }
}

#[test]
fn systems_and_fingerprints_are_rate_keys() {
    let fallback = |kind: &str, behavior| json!({ kind: { "FallbackBehavior": behavior } });
    // The last figure is how many of three requests without the header pass.
    for (key, header, without) in [
        (json!({ "ASN": {} }), "asn", 1),
        (fallback("JA3Fingerprint", "MATCH"), "x-ja3-fingerprint", 1),
        (
            fallback("JA4Fingerprint", "NO_MATCH"),
            "x-ja4-fingerprint",
            3,
        ),
    ] {
        let rule = acl::rule("rate", acl::rate_by(1, 60, [key]), acl::block());
        let proxy = Proxy::start(web_acl([rule]));
        let status =
            |value, client| proxy.status(&with_header(header, value).client(address(client)));
        assert_eq!(
            [status("1", 1), status("2", 1), status("1", 2)],
            [200, 200, 403],
            "{header}"
        );
        assert_eq!(proxy.admitted(&Request::get("/"), 3), without, "{header}");
    }
}
