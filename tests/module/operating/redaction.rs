//! Secrets stay out of the log and the listings.

use super::*;

const SECRET: &str = "s3cr3t";
const TOKEN: &str = "x7Kp2mQ9vL4nR8sT1wYz";

fn refusing_all() -> Value {
    acl::of([on_path("all", "/", acl::block())])
}

fn header_values<'a>(record: &'a Value, name: &str) -> Vec<&'a str> {
    let headers = record["httpRequest"]["headers"].as_array().unwrap().iter();
    let named = headers.filter(|header| header["name"] == name);
    named
        .map(|header| header["value"].as_str().unwrap())
        .collect()
}

/// The text with `#` for each hash.
fn without_hashes(text: &str) -> String {
    let mut pieces = text.split("REDACTED:");
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |text, piece| text + "#" + &piece[8..])
}

#[test]
fn only_headers_that_are_known_to_be_harmless_are_shown() {
    let proxy = Proxy::start(refusing_all());
    let names = "cookie authorization proxy-authorization x-aws-waf-token x-api-key x-csrf-token \
                 ratewall-key x-bypass x-origin-verify x-email x-anything";
    for name in names.split_whitespace() {
        proxy.advance(seconds(1));
        let request = get("/").header(name, SECRET).header("user-agent", "curl/8");
        let record = record_of(&proxy, &request);
        assert!(!proxy.log().contains(SECRET), "{}", proxy.log());
        assert_eq!(without_hashes(header_values(&record, name)[0]), "#");
        assert_eq!(header_values(&record, "user-agent"), ["curl/8"]);
    }
}

#[test]
fn equal_values_have_equal_hashes_on_every_worker_but_not_on_another_proxy() {
    let start = |seed| Proxy::builder(refusing_all()).workers(2).seed(seed).start();
    let hash = |proxy: &Proxy, value: &str| {
        let record = record_of(proxy, &get("/").header("x-id", value));
        header_values(&record, "x-id")[0].to_owned()
    };
    let (proxy, other) = (start(1), start(2));
    assert_eq!(hash(&proxy, "a"), hash(&proxy, "a"));
    assert_ne!(hash(&proxy, "a"), hash(&proxy, "b"));
    assert_ne!(hash(&proxy, "a"), hash(&other, "a"));
}

#[test]
fn secrets_in_a_url_are_hashed_in_the_request_and_in_its_referer() {
    let proxy = Proxy::start(refusing_all());
    for (target, shown) in [
        (
            "/shop/shoes-2024/17?q=red&page=2&flag",
            "/shop/shoes-2024/17?q=red&page=2&flag",
        ),
        (
            "/?t=S&%50assword=S&next=%2Fa%3Fk%3DS&empty=",
            "/?t=#&%50assword=#&next=#&empty=",
        ),
        ("/?page=1;key=S&q=T&T&T=1", "/?page=#&q=#&#&#=#"),
        ("/cart;jsessionid=S;S/view", "/cart;jsessionid=#;#/view"),
        ("/cart%3Bjsessionid=S", "/#"),
        ("/reset/S", "/reset/#"),
        ("/password-reset/MQ/S/done/", "/password-reset/#/#/done/"),
        ("/files/T/report.pdf", "/files/#/report.pdf"),
        ("/d/3f2504e0-4f89-11d3-9a0c-0305e82c3301", "/d/#"),
    ] {
        let target = target.replace('S', SECRET).replace('T', TOKEN);
        let referer = format!("https://ann:{SECRET}@a.example{target}#{SECRET}");
        let record = record_of(&proxy, &get(&target).header("referer", referer));
        let [path, query] =
            ["uri", "args"].map(|name| record["httpRequest"][name].as_str().unwrap());
        assert_eq!(
            without_hashes(format!("{path}?{query}").trim_end_matches('?')),
            shown
        );
        let referer = without_hashes(header_values(&record, "referer")[0]);
        assert_eq!(referer, format!("https://a.example{shown}"));
        assert!(!proxy.log().contains(SECRET) && !proxy.log().contains(TOKEN));
    }
}

#[test]
fn a_key_that_may_be_a_credential_has_the_same_hash_in_records_and_listings() {
    let keys = [
        acl::named_key("Header", "X-Api-Key"),
        acl::named_key("Cookie", "id"),
        acl::named_key("QueryArgument", "token"),
        acl::named_key("Argument", "token"),
        json!({ "QueryString": { "TextTransformations": acl::transformations(&["NONE"]) } }),
        json!({ "Session": { "Keys": [acl::named_key("Cookie", "id")] } }),
        acl::named_key("Header", "x-client"),
        json!({ "UriPath": {} }),
        json!({ "PathSegment": { "Index": 2 } }),
        acl::named_key("Header", "x-tenant"),
    ];
    let rules = [acl::rule("keys", acl::rate_by(0, 60, keys), acl::block())];
    let proxy = Proxy::start(with_settings(
        rules,
        json!({ "Admin": { "Key": ADMIN_KEY } }),
    ));
    let request = get(&format!("/feed/{TOKEN}?token={SECRET}"))
        .header("x-api-key", SECRET.repeat(9))
        .header("cookie", format!("id={SECRET}"))
        .header("x-client", TOKEN)
        .header("x-tenant", "acme");
    let record = record_of(&proxy, &request);
    assert!(!proxy.log().contains(SECRET) && !proxy.log().contains(TOKEN));
    let logged = record["rateBasedRuleList"][0]["customValues"]
        .as_array()
        .unwrap();
    let logged: Vec<_> = logged
        .iter()
        .map(|it| it["value"].as_str().unwrap())
        .collect();
    assert_eq!(
        without_hashes(&logged.join(" ")),
        "# # # # token=# # # /feed/# # acme"
    );
    assert_eq!(header_values(&record, "x-api-key"), logged[..1]);

    let listing = Request::get("/.ratewall/admin/instances?rule=keys");
    let listing = proxy.send(&listing.header("authorization", format!("Bearer {ADMIN_KEY}")));
    assert_eq!(listing.json()["Instances"][0]["Key"], json!(logged));
}

#[test]
fn a_secret_that_a_rule_inserts_for_the_origin_is_hashed() {
    let rules = [on_path("all", "/", acl::count_inserting("proof", TOKEN))];
    let record = record_of(&Proxy::start(acl::of(rules)), &get("/"));
    assert_eq!(
        without_hashes(
            record["requestHeadersInserted"][0]["value"]
                .as_str()
                .unwrap()
        ),
        "#"
    );
}

#[test]
fn show_names_further_values_but_no_credentials() {
    let showing = |names| {
        with_settings(
            [on_path("all", "/", acl::block())],
            json!({ "Logging": { "Show": names } }),
        )
    };
    let proxy = Proxy::start(showing(json!(["X-Tenant", "id"])));
    let record = record_of(&proxy, &get("/?ID=7").header("x-tenant", "acme"));
    assert_eq!(header_values(&record, "x-tenant"), ["acme"]);
    assert_eq!(record["httpRequest"]["args"], "ID=7");
    let refusal = refusal_of(showing(json!(["id", "Cookie"])));
    assert!(
        refusal.contains("Logging.Show[1]") && refusal.contains("never logged"),
        "{refusal}"
    );
}

#[test]
fn data_protection_config_redacts_more() {
    let cases = [
        (
            json!({ "FieldType": "SINGLE_HEADER", "FieldKeys": ["X-Email"] }),
            "in-header",
        ),
        (json!({ "FieldType": "SINGLE_HEADER" }), "in-header"),
        (
            json!({ "FieldType": "SINGLE_QUERY_ARGUMENT", "FieldKeys": ["email"] }),
            "in-query",
        ),
        (json!({ "FieldType": "QUERY_STRING" }), "in-query"),
        (json!({ "FieldType": "BODY" }), "in-body"),
    ];
    let by_user = acl::rate_by(0, 60, [acl::named_key("Argument", "user")]);
    let shown = json!({ "Logging": { "Show": ["x-email", "email"] } });
    let plain = with_settings([acl::rule("user", by_user, acl::block())], shown);
    let request = Request::post("/?email=in-query")
        .header("x-email", "in-header")
        .header("content-type", "application/json")
        .body(r#"{"user": "in-body"}"#);
    let logged = |web_acl: &Value| record_of(&Proxy::start(web_acl), &request).to_string();
    let unprotected = logged(&plain);
    for (field, hidden) in cases {
        let protections = json!({ "DataProtections": [{ "Field": field, "Action": "HASH" }] });
        let web_acl = acl::with(
            plain.clone(),
            json!({ "DataProtectionConfig": protections }),
        );
        assert!(unprotected.contains(hidden));
        assert!(!logged(&web_acl).contains(hidden), "{field}");
    }
}
