//! Web Bot Auth.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ed25519_dalek::{Signer, SigningKey};
use ratewall_testkit::test_data;

use super::*;

const NOW: u64 = 1_735_690_000;
const VERIFIED: &str =
    "bot:name:partner bot:category:miscellaneous bot:verified bot:web_bot_auth:verified";
const SITE: (&str, &str) = ("\"@authority\"", "example.com");

fn trusting(x: &str) -> Proxy {
    let key = json!({ "kty": "OKP", "crv": "Ed25519", "x": x, "kid": "one", "use": "sig" });
    let settings = json!({ "Bots": [{ "Name": "partner", "Keys": [key] }] });
    Proxy::builder(labelling(settings))
        .time(seconds(NOW))
        .start()
}

fn key(seed: u8) -> SigningKey {
    SigningKey::from_bytes(&[seed; 32])
}

fn proxy() -> Proxy {
    trusting(&URL_SAFE_NO_PAD.encode(key(1).verifying_key()))
}

fn parameters(created: u64, expires: u64) -> String {
    format!(r#"created={created};expires={expires};nonce="a;b,\")";keyid="one";tag="web-bot-auth""#)
}

/// A request for `https://example.com/a?b=1`, whose signature vouches for these values.
fn signed(key: &SigningKey, covered: &[(&str, &str)], parameters: &str) -> Request {
    let names: Vec<_> = covered.iter().map(|(name, _)| *name).collect();
    let input = format!("({});{parameters}", names.join(" "));
    let lines: String = covered
        .iter()
        .map(|(name, value)| format!("{name}: {value}\n"))
        .collect();
    let signature = key.sign(format!("{lines}\"@signature-params\": {input}").as_bytes());
    Request::get("/a?b=1")
        .host("Example.com:443")
        .header("user-agent", "curl/8.5.0")
        .header("signature-input", r#"other=("date");keyid="one""#)
        .header("signature-input", format!("sig={input}"))
        .header(
            "signature",
            format!(
                "other=:AAAA:, sig=:{}:",
                STANDARD.encode(signature.to_bytes())
            ),
        )
}

#[test]
fn a_signature_verifies_a_bot_whatever_its_user_agent_until_it_expires() {
    let covered = [
        SITE,
        ("\"@method\"", "GET"),
        ("\"@path\"", "/a"),
        ("\"@query\"", "?b=1"),
        ("\"user-agent\"", "curl/8.5.0"),
    ];
    let (proxy, request) = (
        proxy(),
        signed(&key(1), &covered, &parameters(NOW, NOW + 60)),
    );
    assert_eq!(labels(&proxy, &request), VERIFIED);
    proxy.jump(seconds(62));
    let found = labels(&proxy, &request);
    assert!(
        found.ends_with("bot:unverified bot:web_bot_auth:expired CategoryHttpLibrary"),
        "{found}"
    );
}

#[test]
fn a_signature_that_proves_nothing_verifies_nobody() {
    let (proxy, good) = (proxy(), parameters(NOW, NOW + 60));
    let by_owner = |covered: &[_], parameters: &str| signed(&key(1), covered, parameters);
    for (why, request, label) in [
        ("another key", signed(&key(2), &[SITE], &good), "invalid"),
        (
            "another site",
            by_owner(&[(SITE.0, "example.org")], &good),
            "invalid",
        ),
        (
            "another path",
            by_owner(&[SITE, ("\"@path\"", "/b")], &good),
            "invalid",
        ),
        (
            "no site",
            by_owner(&[("\"@path\"", "/a")], &good),
            "invalid",
        ),
        ("a repeat", by_owner(&[SITE, SITE], &good), "invalid"),
        (
            "an absent header",
            by_owner(&[SITE, ("\"date\"", "")], &good),
            "invalid",
        ),
        (
            "the future",
            by_owner(&[SITE], &parameters(NOW + 600, NOW + 700)),
            "invalid",
        ),
        (
            "no end",
            by_owner(&[SITE], &good.replace("expires", "ends")),
            "invalid",
        ),
        (
            "RSA",
            by_owner(&[SITE], &format!("{good};alg=\"rsa-pss-sha512\"")),
            "invalid",
        ),
        (
            "too long",
            by_owner(&[SITE], &format!("{good};a={}", "a".repeat(3000))),
            "invalid",
        ),
        (
            "a stranger",
            by_owner(&[SITE], &good.replace("one", "two")),
            "unknown_bot",
        ),
    ] {
        let (found, end) = (
            labels(&proxy, &request),
            format!("web_bot_auth:{label} CategoryHttpLibrary"),
        );
        assert!(found.ends_with(&end), "{why}: {found}");
    }
    let for_another_use = by_owner(&[SITE], &good.replace("web-bot-auth", "payments"));
    assert!(labels(&proxy, &for_another_use).ends_with("bot:unverified CategoryHttpLibrary"));
}

#[test]
fn no_damage_to_a_signatures_input_verifies_or_traps() {
    let (proxy, mut random) = (proxy(), Random::new(1));
    let input = format!("({});{}", SITE.0, parameters(NOW, NOW + 60));
    let base = format!("{}: {}\n\"@signature-params\": {input}", SITE.0, SITE.1);
    let signature = STANDARD.encode(key(1).sign(base.as_bytes()).to_bytes());
    let is_verified = |input: &[u8]| {
        let request = Request::get("/")
            .host(SITE.1)
            .header("signature", format!("s=:{signature}:"));
        labels(
            &proxy,
            &request.header("signature-input", [b"s=", input].concat()),
        ) == VERIFIED
    };
    assert!(is_verified(input.as_bytes()));
    for at in 0..input.len() {
        let mut damaged = input.clone().into_bytes();
        damaged[at] = *random.pick(b"\"\\();,=9\xFF");
        assert_eq!(is_verified(&damaged), damaged == input.as_bytes());
    }
}

#[test]
#[ignore = "needs RATEWALL_TEST_DATA"]
fn the_published_ed25519_vectors_verify_and_the_rsa_ones_are_unknown() {
    let read = |version| {
        let path = format!("webbotauth/web_bot_auth_architecture_v{version}.json");
        let text = std::fs::read_to_string(test_data().join(path)).unwrap();
        text.parse::<Value>().unwrap().as_array().unwrap().clone()
    };
    let vectors = [read(1), read(2)].concat();
    let proxy = trusting(
        vectors
            .iter()
            .find_map(|vector| vector["key"]["x"].as_str())
            .unwrap(),
    );
    let mut verified = 0;
    for vector in &vectors {
        let mut request = Request::get("/path/to/resource").host("example.com");
        for member in ["signature", "signature_input", "signature_agent"] {
            if let Some(value) = vector[member].as_str() {
                request = request.header(&member.replace('_', "-"), value);
            }
        }
        let found = labels(&proxy, &request);
        if vector["key"]["kty"] == "OKP" {
            assert_eq!(found, VERIFIED, "{}", vector["signature_input"]);
            assert!(labels(&proxy, &request.host("example.org")).contains("web_bot_auth:invalid"));
            verified += 1;
        } else {
            assert!(found.contains("web_bot_auth:unknown_bot"), "{found}");
        }
    }
    assert_eq!(verified, 4);
}
