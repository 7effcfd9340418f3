//! The built-in managed groups. Attack strings here are text for the wasmtime harness, and never reach a socket.

mod account_takeover;
mod bodies;
mod false_positives;
mod injections;
mod ordinary;
mod references;
mod rules;

use ratewall_testkit::prelude::*;

const COMMON: &str = "AWSManagedRulesCommonRuleSet";
const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data; boundary=----edge";

/// A rule that refers to AWS's group of this name. `members` go in its statement.
fn reference(name: &str, members: Value) -> Value {
    let statement = acl::with(json!({ "VendorName": "AWS", "Name": name }), members);
    json!({ "Name": name, "Statement": { "ManagedRuleGroupStatement": statement }, "OverrideAction": { "None": {} } })
}

fn definition(group: &str) -> Value {
    serde_json::from_str(ratewall::managed::definition(group).unwrap()).unwrap()
}

fn rule_names(group: &str) -> Vec<String> {
    let definition = definition(group);
    let rules = definition["RuleGroups"][0]["Rules"].as_array().unwrap();
    rules
        .iter()
        .map(|rule| rule["Name"].as_str().unwrap().into())
        .collect()
}

fn start(web_acl: Value) -> Proxy {
    Proxy::builder(web_acl).hold_headers(true).start()
}

/// Runs every rule of these groups, only counting, and tells the origin their labels.
fn labelling<'a>(groups: impl IntoIterator<Item = &'a str>) -> Proxy {
    let counting = |group| reference(group, json!({ "ExcludedRules": rule_names(group) }));
    let always = json!({ "NotStatement": { "Statement": acl::header_is("never", "sent") } });
    let tell = acl::rule(
        "tell",
        always,
        acl::count_inserting("labels", "${awswaf:managed:aws:}"),
    );
    start(acl::of(groups.into_iter().map(counting).chain([tell])))
}

/// The labels that a [`labelling`] proxy gives the request, without `awswaf:managed:aws:`.
fn labels(proxy: &Proxy, request: &Request) -> Vec<String> {
    let response = proxy.send(request);
    assert!(response.passed());
    let labels = response
        .origin_header("x-amzn-waf-labels")
        .unwrap_or_default();
    labels.split_terminator(',').map(String::from).collect()
}

fn get(path: &str) -> Request {
    Request::get(path).header("user-agent", FIREFOX)
}

fn post(content_type: &str, body: impl AsRef<[u8]>) -> Request {
    Request::post("/")
        .header("user-agent", FIREFOX)
        .header("content-type", content_type)
        .body(body)
}

/// Percent-encodes everything but letters, digits and the bytes in `kept`.
fn encoded(text: &str, kept: &str) -> String {
    let encode = |byte: u8| {
        if byte.is_ascii_alphanumeric() || kept.as_bytes().contains(&byte) {
            char::from(byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    };
    text.bytes().map(encode).collect()
}

/// A multipart body. Each part is the parameters of its Content-Disposition, and its content.
fn multipart(parts: &[(&str, &[u8])]) -> Request {
    let mut body = Vec::new();
    for (parameters, content) in parts {
        body.extend(
            format!("------edge\r\nContent-Disposition: form-data; {parameters}\r\n\r\n").bytes(),
        );
        body.extend(*content);
        body.extend(b"\r\n");
    }
    body.extend(b"------edge--\r\n");
    post(MULTIPART, body)
}

/// The text as a value among others, in a form, in JSON and in a multipart form.
fn bodies_with(text: &str) -> [Request; 3] {
    [
        post(FORM, format!("page=2&text={}&send=1", encoded(text, ""))),
        post(
            "application/json",
            json!({ "page": 2, "text": text, "zone": "eu" }).to_string(),
        ),
        multipart(&[("name=\"page\"", b"2"), ("name=\"text\"", text.as_bytes())]),
    ]
}
