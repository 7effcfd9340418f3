//! `Settings.Jwt`, and the claims that Istio and Envoy Gateway leave in Envoy's metadata.

use ratewall_testkit::envoy::{native, oldest_program, program};
use ratewall_testkit::{Connection, Origin, prelude::*};

use super::running::Running;
use super::tokens::{ISSUER, bearing, encoded, key_set, token};
use super::{Home, SECRET, assert_says};

const OTHER_SECRET: &str = "another secret of more than thirty-two bytes";

fn claim_is(name: &str, value: &str) -> Value {
    acl::byte_match(json!({ "Claim": { "Name": name } }), "EXACTLY", value)
}

/// The plan `gold` gets 418, and each subject may make two requests.
fn rules(settings: Value) -> Value {
    let gold = acl::rule("gold", claim_is("plan", "gold"), acl::block_with(418));
    let quota = acl::rate_by(2, 3600, [acl::named_key("Claim", "sub")]);
    let rules = acl::of([gold, acl::rule("quota", quota, acl::block_with(429))]);
    acl::with(rules, json!({ "Settings": settings }))
}

fn verifying(jwks: &str) -> Value {
    let jwt = json!({ "Issuer": ISSUER, "Audiences": ["api"], "Jwks": jwks });
    rules(json!({ "Jwt": jwt, "Admin": { "Key": SECRET } }))
}

fn posing_as_gold(request: Request) -> Request {
    let payload = encoded(r#"{"plan":"gold"}"#);
    request
        .header("x-ratewall-claims", &payload)
        .header("X-Ratewall-Claims", &payload)
        .header("x_ratewall_claims", &payload)
}

fn assert_only_verified_claims_count(proxy: &impl Server, origin: &Origin) {
    let status = |token: &str| proxy.status(&bearing(Request::get("/"), token));
    let (gold, ann) = (
        json!({ "plan": "gold", "name": "~~~???" }),
        json!({ "sub": "ann" }),
    );
    assert_eq!(status(&token(SECRET, gold.clone())), 418);

    let forged = token(OTHER_SECRET, ann.clone());
    let expired = token(SECRET, json!({ "sub": "ann", "exp": 1 }));
    let foreign = token(
        SECRET,
        json!({ "sub": "ann", "iss": "https://other.example" }),
    );
    assert_eq!([&*forged, &expired, &foreign, "junk"].map(status), [401; 4]);
    assert_eq!(
        status(&token(SECRET, json!({ "sub": "ann", "aud": "web" }))),
        403
    );
    let good = token(SECRET, ann);
    assert_eq!([&*good; 3].map(status), [200, 200, 429]);
    let seen = origin.last_request();
    assert_eq!(
        seen.header("authorization"),
        Some(&*format!("Bearer {good}"))
    );
    assert_eq!(seen.header("x-ratewall-claims"), None);

    let spelt =
        |word| proxy.status(&Request::get("/").header("authorization", format!("{word} {good}")));
    assert_eq!(
        ["bearer", "BEARER", "bEaReR", "Bearer ", "Basic"].map(spelt),
        [429, 429, 401, 429, 200]
    );
    let in_query = |token| proxy.status(&Request::get(format!("/?access_token={token}")));
    assert_eq!([&good, &forged].map(in_query), [429, 401]);

    let preflight = Request::new("OPTIONS", "/")
        .header("origin", "https://example.com")
        .header("access-control-request-method", "GET");
    for (request, expected) in [
        (Request::get("/"), 200),
        (Request::get("//a//b"), 200),
        (preflight, 200),
        (bearing(Request::get("/"), &forged), 401),
        (bearing(Request::get("/"), &token(SECRET, json!({}))), 200),
        (Request::get("/.ratewall/other"), 200),
        (
            bearing(Request::get("/.ratewall/other"), &token(OTHER_SECRET, gold)),
            200,
        ),
        (bearing(Request::get("/.ratewall/admin/rules"), SECRET), 200),
    ] {
        let request = posing_as_gold(request);
        assert_eq!(proxy.status(&request), expected, "{request:?}");
    }
}

#[test]
fn a_rendered_envoy_fetches_the_keys_and_believes_no_client() {
    let issuer = Origin::start(|_| Response::new(200, key_set(SECRET)));
    let origin = Origin::start(|_| Response::new(200, ""));
    let url = format!("http://127.0.0.1:{}/keys", issuer.port());
    let home = Home::with("rules.json", verifying(&url));
    let flags = format!(
        "--upstream 127.0.0.1:{} --listen 0 --admin 0",
        origin.port()
    );
    let (bootstrap, _) = home.exits(0, &format!("render envoy rules.json {flags}"));
    assert_only_verified_claims_count(&Envoy::from_bootstrap(&bootstrap, 1), &origin);
    assert_eq!(issuer.request_count(), 1);
}

#[test]
fn run_starts_verifying_at_an_edit_and_follows_the_file_of_keys() {
    let origin = Origin::start(|_| Response::new(200, ""));
    let home = Home::with("rules.json", rules(json!({})));
    home.write("keys.json", key_set(SECRET));
    let mut command = home.command(&format!(
        "run rules.json --workers 1 --upstream 127.0.0.1:{}",
        origin.port()
    ));
    command.arg("--envoy").arg(program());
    if native::is_everywhere() {
        // The library refuses rules on claims that have no source.
        home.write("rules.json", acl::of([]));
    }
    let run = Running::start(&home, &mut command);
    let mut earlier = Connection::to(run.port);
    assert_eq!(earlier.send(&Request::get("/")).status, 200);

    assert_says(&run.save("rules.json", verifying("keys.json")), "Applied");
    // This connection has the new rules, and the listener without `jwt_authn`.
    assert_eq!(earlier.send(&posing_as_gold(Request::get("/"))).status, 200);
    assert_only_verified_claims_count(&run, &origin);

    let ann = |secret| {
        run.status(&bearing(
            Request::get("/"),
            &token(secret, json!({ "sub": "ann" })),
        ))
    };
    assert_says(&run.save("keys.json", key_set(OTHER_SECRET)), "Applied");
    assert_eq!([SECRET, OTHER_SECRET].map(ann), [401, 429]);

    let said = run.save("rules.json", verifying("http://127.0.0.1:1/keys"));
    assert_says(&said, "restart `ratewall run`");
    let unusable = json!({ "kty": "RSA", "n": "!", "e": "!" }).to_string();
    assert_says(
        &run.save("rules.json", verifying(&unusable)),
        "stay in force",
    );
    assert_eq!(ann(OTHER_SECRET), 429);
    assert!(!run.said().contains(&encoded(SECRET)));
}

#[test]
fn keys_that_are_unsafe_or_no_keys_are_refused_and_not_quoted() {
    let private = json!({ "keys": [{ "kty": "RSA", "n": "AQAB", "e": "AQAB", "d": "hunter2" }] });
    let home = Home::with("private.json", &private);
    home.write("key.pem", "-----BEGIN PRIVATE KEY-----\nhunter2\n");
    home.write(
        "issuer.json",
        r#"{"jwks_uri": "https://id.example.com/keys"}"#,
    );
    for (jwks, message) in [
        ("private.json", "holds a private key"),
        (&private.to_string(), "holds a private key"),
        ("key.pem", "holds a private key"),
        ("issuer.json", "jwks_uri"),
        ("absent.json", "cannot read absent.json"),
        (r#"{"keys": []}"#, "has no key"),
        ("http://id.example.com/keys", "only for loopback"),
        ("https://ann:hunter2@id.example.com/keys", "no user name"),
    ] {
        home.write("rules.json", verifying(jwks));
        let (_, error) = home.exits(1, "check rules.json");
        assert_says(&error, message);
        assert!(!error.contains("hunter2"), "{error}");
    }
    home.write("rules.json", verifying(&key_set(SECRET)));
    let (_, remarks) = home.exits(0, "render envoy rules.json --module-path /r.wasm");
    assert_says(&remarks, "the output holds the secret in Settings.Jwt.Jwks");
    home.write("rules.json", verifying("https://id.example.com/keys"));
    let (bootstrap, _) = home.exits(0, "render envoy rules.json --module-path /r.wasm");
    assert_says(&bootstrap, r#"matcher: { exact: "id.example.com" }"#);
}

#[test]
fn a_cluster_is_told_what_must_verify_tokens_and_runs_the_filter_after_that() {
    let home = Home::with("rules.json", verifying(&key_set(SECRET)));
    let image = "rules.json --image oci://registry.test/ratewall:1";
    let (plugin, remarks) = home.exits(0, &format!("render istio {image}"));
    assert_says(&plugin, "phase: AUTHZ");
    assert_says(&remarks, "RequestAuthentication");
    assert!(!plugin.contains(&encoded(SECRET)));
    let (_, error) = home.exits(1, &format!("render istio {image} --phase authn"));
    assert_says(&error, "before any token is verified");
    let (_, remarks) = home.exits(0, &format!("render envoy-gateway {image}"));
    assert_says(&remarks, "SecurityPolicy for the same routes");
    let (_, error) = home.exits(1, "render envoy-gateway rules.json --native");
    assert_says(&error, ratewall::request::NATIVE_CLAIMS);
}

#[test]
fn claims_of_every_type_are_read_from_the_metadata_under_any_providers_name() {
    if native::is_everywhere() {
        return;
    }
    let provider = |name: &str| {
        let keys = json!({ "inline_string": key_set(SECRET) });
        json!({ "issuer": name, "payload_in_metadata": name, "local_jwks": keys })
    };
    let jwt_authn = json!({ "name": "jwt", "typed_config": {
        "@type": "type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication",
        "providers": { "istio": provider("payload"), "gateway": provider("auth0") },
        "rules": [{ "match": { "prefix": "/" }, "requires": { "allow_missing": {} } }],
    }});
    let wanted = [
        ("v", "42"),
        ("v", "true"),
        ("v", "1.5"),
        ("v", "8 letters"),
        ("org.plan", "pro"),
    ];
    let statements = wanted.map(|(name, value)| claim_is(name, value));
    let any = json!({ "OrStatement": { "Statements": statements } });
    let rules = acl::of([acl::rule("any", any, acl::block())]);
    for program in [program(), oldest_program()] {
        let envoy = Envoy::builder(&rules).program(program);
        let envoy = envoy.filter_before(jwt_authn.clone()).start();
        for (claims, matches) in [
            (json!({ "v": "42", "middle_name": null }), true),
            (json!({ "v": "8 letters" }), true),
            (json!({ "v": 42 }), true),
            (json!({ "v": 1.5 }), true),
            (json!({ "v": true }), true),
            (json!({ "v": ["a", null, 42] }), true),
            (json!({ "org": { "id": null, "plan": "pro" } }), true),
            (json!({ "org.plan": "pro" }), true),
            (json!({ "v": false, "org": "pro" }), false),
            (json!({ "v": { "42": "42" } }), false),
            (json!({ "v": [] }), false),
            (json!({ "v": null }), false),
        ] {
            for issuer in ["auth0", "payload"] {
                let token = token(SECRET, acl::with(claims.clone(), json!({ "iss": issuer })));
                let status = envoy.status(&bearing(Request::get("/"), &token));
                assert_eq!(
                    status,
                    if matches { 403 } else { 200 },
                    "{issuer}: {claims}"
                );
            }
        }
        assert_eq!(envoy.status(&Request::get("/")), 200);
    }
}
