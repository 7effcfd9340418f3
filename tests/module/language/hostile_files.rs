//! Rule files that would cost too much are refused, and those at the limits work. A trap fails these tests.

use super::*;

fn one_rule(statement: Value) -> Value {
    web_acl([acl::rule("rule", statement, acl::block())])
}

fn any_of(statements: impl Iterator<Item = Value>) -> Value {
    json!({ "OrStatement": { "Statements": statements.collect::<Vec<_>>() } })
}

fn regex(text: &str) -> Value {
    json!({ "RegexMatchStatement": { "FieldToMatch": { "Body": {} }, "RegexString": text } })
}

#[test]
fn a_file_past_a_limit_of_size_is_refused() {
    assert_refused(format!("[{}]", " ".repeat(16 << 20)), "limit of 16 MB");
    assert_refused(format!("[{}0]", "0,".repeat(1_000_000)), "limit of 1000000");
    assert_refused(json!({ "Name": "n".repeat(100_000) }), "limit of 256 bytes");
    assert_refused(
        json!({ "x".repeat(100_000): "y".repeat(100_000) }),
        "unknown member",
    );
    assert_refused(r#"{ "Rules": [], "Rules": [] }"#, "appears twice");
}

#[test]
fn statements_nest_to_the_limit_and_no_deeper() {
    let nested = |levels| (0..levels).fold(acl::path_starts_with("/a"), |inner, _| not(inner));
    assert_matches(nested(46), &gets(["/a"]), &gets(["/b"]));
    assert_refused(one_rule(nested(47)), "limit of 100 levels");
}

#[test]
fn a_regex_that_would_grow_without_bound_is_refused() {
    for (text, reason) in [
        ("((a{1000}){1000}){1000}".into(), "too large"),
        ("a{4000000000}".into(), "too large"),
        ("a".repeat(4097), "longer than 4096 bytes"),
        ("(".repeat(2000) + &")".repeat(2000), "nested"),
    ] {
        assert_refused(one_rule(regex(&text)), reason);
    }
    let set = json!({ "Name": "long", "RegularExpressionList": vec!["a".repeat(4000); 70] });
    assert_refused(json!({ "RegexPatternSets": [set] }), "limit of 256 KB");
    assert_refused(
        one_rule(any_of((0..1100).map(|_| regex("a")))),
        "limit of 256 MB",
    );
}

/// A matcher that backtracks would not finish.
#[test]
fn a_regex_that_invites_backtracking_is_answered() {
    let body = "a".repeat(16_000);
    for text in ["^(a+)+$", "^(a|aa)*$", "^(.*a){30}$"] {
        assert_matches(regex(text), &posts([&body]), &posts([&format!("{body}!")]));
    }
}

#[test]
fn what_multiplies_in_memory_is_bounded() {
    let uses =
        |count| {
            let reference = json!({ "RuleGroupReferenceStatement": { "ARN": "group" } });
            acl::of((0..count).map(
                |number: u32| json!({ "Name": format!("use{number}"), "Statement": reference }),
            ))
        };
    let used = |count, rule: Value| {
        acl::with(
            uses(count),
            json!({ "RuleGroups": [{ "Name": "group", "Rules": [rule] }] }),
        )
    };
    let blocking = |statement| acl::rule("rule", statement, acl::block());
    assert_refused(
        used(1001, blocking(always())),
        "uses of groups than the limit of 1000",
    );
    let long = acl::path_starts_with(&"/".repeat(1 << 20));
    assert_refused(used(40, blocking(long)), "limit of 32 MB");
    assert_refused(
        used(200, labelled(blocking(always()), &["a"; 100])),
        "limit of 10000",
    );

    let headers = (0..1001).map(|number| acl::header_is(&format!("h{number}"), "a"));
    assert_refused(one_rule(any_of(headers)), "limit of 1000");
    let mut transformed = always();
    transformed["ByteMatchStatement"]["TextTransformations"] = acl::transformations(&["MD5"; 33]);
    assert_refused(one_rule(transformed), "limit of 32");
}

#[test]
fn an_ip_set_of_100_000_ranges_loads_and_matches() {
    let ranges: Vec<_> = (0..100_000)
        .map(|number| format!("{}/30", address(number * 8)))
        .collect();
    let rule = acl::rule(
        "listed",
        json!({ "IPSetReferenceStatement": { "ARN": "list" } }),
        acl::block(),
    );
    let sets = json!({ "IPSets": [{ "Name": "list", "Addresses": ranges }] });
    let proxy = Proxy::start(acl::with(acl::of([rule]), sets));
    let mut random = Random::new(1);
    for number in (0..500).map(|_| random.below(900_000) as u32) {
        let is_listed = number < 800_000 && number % 8 < 4;
        assert_eq!(
            proxy
                .send(&Request::get("/").client(address(number)))
                .passed(),
            !is_listed
        );
    }
}
