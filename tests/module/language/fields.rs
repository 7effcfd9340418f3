//! Each `FieldToMatch` except `Body` and `JsonBody`.

use std::slice::from_ref;

use super::*;

fn pairs(kind: &str, pattern: Value, scope: &str, oversize: &str) -> Value {
    json!({ kind: { "MatchPattern": pattern, "MatchScope": scope, "OversizeHandling": oversize } })
}

fn cookies<const N: usize>(lines: [&str; N]) -> [Request; N] {
    lines.map(|line| with_header("cookie", line))
}

#[test]
fn method_path_query_and_fragment_are_the_parts_of_the_request_line() {
    assert_matches(
        is(json!({ "Method": {} }), "POST"),
        &posts([""]),
        &gets(["/"]),
    );
    assert_matches(
        is(json!({ "UriPath": {} }), "/a/b"),
        &gets(["/a/b", "/a/b?c", "/a/b#c"]),
        &gets(["/a/%62", "/a//b", "/a/b/", "/?/a/b"]),
    );
    assert_matches(
        is(json!({ "QueryString": {} }), "a=1?b"),
        &gets(["/?a=1?b", "/x?a=1?b#c"]),
        &gets(["/a=1?b", "/#?a=1?b"]),
    );
    assert_matches(
        is(json!({ "QueryString": {} }), ""),
        &gets(["/", "/?"]),
        &gets(["/?a"]),
    );
    let fragment = |fallback| {
        is(
            json!({ "UriFragment": { "FallbackBehavior": fallback } }),
            "top",
        )
    };
    assert_matches(
        fragment("NO_MATCH"),
        &gets(["/?a#top"]),
        &gets(["/#end", "/top"]),
    );
    assert_matches(fragment("MATCH"), &gets(["/#top", "/"]), &gets(["/#end"]));
}

#[test]
fn any_line_of_a_single_header_may_match_and_host_is_a_header() {
    assert_matches(
        acl::header_is("X-Tool", "a"),
        &[
            with_header("x-tool", "a"),
            with_header("x-tool", "b").header("x-tool", "a"),
        ],
        &[with_header("x-tool", "A"), with_header("x-tools", "a")],
    );
    assert_matches(
        acl::header_is("Host", "example.com"),
        &gets(["/"]),
        &[Request::get("/").host("example.org")],
    );
}

#[test]
fn query_arguments_are_inspected_by_value() {
    assert_matches(
        is(json!({ "SingleQueryArgument": { "Name": "City" } }), "a=b"),
        &gets(["/?city=a=b", "/?CITY=x&city=a=b", "/?%63ity=a=b"]),
        &gets(["/?town=a=b", "/?city=a%3Db", "/?x=1;city=a=b", "/?city"]),
    );
    assert_matches(
        is(json!({ "AllQueryArguments": {} }), "bad"),
        &gets(["/?a=1&b=bad", "/?=bad"]),
        &gets(["/?bad=1", "/?bad", "/"]),
    );
}

#[test]
fn pre_parse_transformations_change_how_the_query_is_split() {
    for (step, text, query) in [
        ("REPLACE_SEMICOLONS_WITH_AMPERSANDS", "2", "/?a=1;b=2"),
        ("URL_DECODE", "2", "/?a=1%26b%3D2"),
        ("URL_DECODE_UNI", "2", "/?a=1%u0026b=2"),
        (
            "COMBINE_DUPLICATE_QUERY_ARGS_BY_COMMA",
            "1,2",
            "/?b=1&a=0&b=2",
        ),
    ] {
        let mut statement = is(json!({ "SingleQueryArgument": { "Name": "b" } }), text);
        assert_matches(statement.clone(), &[], &gets([query]));
        statement["ByteMatchStatement"]["PreParseTextTransformations"] =
            acl::transformations(&[step]);
        assert_matches(statement, &gets([query]), &[]);
    }
}

#[test]
fn headers_are_chosen_by_name_in_any_case_and_inspected_by_scope() {
    let bad = |pattern, scope| contains(pairs("Headers", pattern, scope, "CONTINUE"), "bad");
    let all = || json!({ "All": {} });
    let requests = [
        with_header("x-bad", "1"),
        with_header("a", "bad"),
        with_header("cookie", "b=bad"),
    ];
    assert_matches(bad(all(), "ALL"), &requests, &gets(["/bad"]));
    assert_matches(bad(all(), "KEY"), &requests[..1], &requests[1..]);
    assert_matches(bad(all(), "VALUE"), &requests[1..], &requests[..1]);
    assert_matches(
        bad(json!({ "IncludedHeaders": ["Cookie"] }), "ALL"),
        &requests[2..],
        &requests[..2],
    );
    assert_matches(
        bad(json!({ "ExcludedHeaders": ["COOKIE"] }), "ALL"),
        &requests[..2],
        &requests[2..],
    );
}

#[test]
fn cookies_are_chosen_by_exact_name_and_inspected_by_scope() {
    let bad = |pattern, scope| is(pairs("Cookies", pattern, scope, "CONTINUE"), "bad");
    let all = || json!({ "All": {} });
    let requests = cookies(["x=1; bad=1", "A=bad", "x=1;a=bad; y=2"]);
    assert_matches(bad(all(), "ALL"), &requests, &[with_header("a", "bad")]);
    assert_matches(bad(all(), "KEY"), &requests[..1], &requests[1..]);
    assert_matches(bad(all(), "VALUE"), &requests[1..], &requests[..1]);
    assert_matches(
        bad(json!({ "IncludedCookies": ["a"] }), "ALL"),
        &requests[2..],
        &requests[..2],
    );
    assert_matches(
        bad(json!({ "ExcludedCookies": ["a"] }), "ALL"),
        &requests[..2],
        &requests[2..],
    );
    assert_matches(
        bad(all(), "VALUE"),
        &[with_header("cookie", "x=1").header("cookie", "y=bad")],
        &[],
    );
}

#[test]
fn the_order_of_headers_is_their_names_joined_by_colons() {
    assert_matches(
        is(
            json!({ "HeaderOrder": { "OversizeHandling": "CONTINUE" } }),
            "host:b:a",
        ),
        &[with_header("B", "1").header("A", "1")],
        &[with_header("a", "1").header("b", "1")],
    );
}

/// `bad` is at the very end of `fits`, and just past the limit in `over`.
#[track_caller]
fn assert_oversize_is_handled(field: impl Fn(&str) -> Value, fits: Request, over: Request) {
    let (fits, over) = (from_ref(&fits), from_ref(&over));
    assert_matches(contains(field("CONTINUE"), "bad"), fits, over);
    assert_matches(contains(field("MATCH"), "absent"), over, fits);
    assert_matches(contains(field("CONTINUE"), "early"), over, &[]);
    assert_matches(contains(field("NO_MATCH"), "early"), fits, over);
}

#[test]
fn headers_and_their_order_are_oversize_past_200_or_8_kb() {
    let headers = |oversize: &str| pairs("Headers", json!({ "All": {} }), "ALL", oversize);
    let order = |oversize: &str| json!({ "HeaderOrder": { "OversizeHandling": oversize } });
    // Host is one of them.
    let many = |count| {
        (3..count)
            .fold(with_header("early", ""), |request, _| {
                request.header("a", "")
            })
            .header("bad", "")
    };
    let long = |bytes: usize| {
        let padding = ".".repeat(bytes - "hostexample.comearlybad".len());
        with_header("early", padding).header("bad", "")
    };
    for (fits, over) in [(many(200), many(201)), (long(8192), long(8193))] {
        assert_oversize_is_handled(headers, fits.clone(), over.clone());
        assert_oversize_is_handled(order, fits, over);
    }
}

#[test]
fn cookies_are_oversize_past_200_or_8_kb() {
    let field = |oversize: &str| pairs("Cookies", json!({ "All": {} }), "ALL", oversize);
    let many = |count: usize| {
        with_header(
            "cookie",
            format!("early=1; {}z=bad", "a=1; ".repeat(count - 2)),
        )
    };
    let long = |bytes: usize| with_header("cookie", format!("early={}bad", ".".repeat(bytes - 8)));
    assert_oversize_is_handled(field, many(200), many(201));
    assert_oversize_is_handled(field, long(8192), long(8193));
}

#[test]
fn a_fingerprint_comes_from_its_header_and_has_a_fallback() {
    for (kind, header) in [
        ("JA3Fingerprint", "x-ja3-fingerprint"),
        ("JA4Fingerprint", "x-ja4-fingerprint"),
    ] {
        let statement = |fallback| is(json!({ kind: { "FallbackBehavior": fallback } }), "abc");
        let requests = [
            with_header(header, "abc"),
            with_header(header, "-"),
            Request::get("/"),
            with_header(header, "other"),
        ];
        assert_matches(statement("NO_MATCH"), &requests[..1], &requests[1..]);
        assert_matches(statement("MATCH"), &requests[..3], &requests[3..]);
    }
}

#[test]
fn a_client_cannot_write_a_fingerprint_where_no_header_is_named_for_it() {
    let is_ours = is(
        json!({ "JA4Fingerprint": { "FallbackBehavior": "NO_MATCH" } }),
        "abc",
    );
    let rules = acl::of([acl::rule("ours", is_ours, acl::allow())]);
    let proxy = Proxy::start(acl::with(rules, json!({ "DefaultAction": acl::block() })));
    assert_eq!(proxy.status(&with_header("x-ja4-fingerprint", "abc")), 403);
    assert!(
        proxy
            .log()
            .contains("no request has a JA4 fingerprint until")
    );
}
