use super::*;

#[test]
fn bad_settings_are_refused_with_their_place_and_cause() {
    let token = |token| json!({ "Settings": { "Token": token } });
    let challenge = |challenge| json!({ "Settings": { "Challenge": challenge } });
    let domain = |domain| json!({ "TokenDomains": ["example.com", domain] });
    for (members, place, cause) in [
        (
            token(json!({ "Secrets": ["hunter2"] })),
            "Settings.Token.Secrets[0]",
            "32",
        ),
        (
            token(json!({ "Secrets": "hunter2" })),
            "Settings.Token.Secrets",
            "list",
        ),
        (
            token(json!({ "Secrets": [] })),
            "Settings.Token.Secrets",
            "no secret",
        ),
        (
            token(json!({ "Secrets": [SECRET], "SecretsEnv": "A" })),
            "Settings.Token",
            "not both",
        ),
        (
            token(json!({ "Secret": "hunter2" })),
            "Settings.Token",
            "Secrets",
        ),
        (
            token(json!({ "AddressBinding": { "IPv4PrefixLength": 33 } })),
            "IPv4PrefixLength",
            "33",
        ),
        (
            challenge(json!({ "Difficulty": 40 })),
            "Settings.Challenge.Difficulty",
            "40",
        ),
        (
            challenge(json!({ "ResponseCode": 204 })),
            "Settings.Challenge.ResponseCode",
            "204",
        ),
        (
            challenge(json!({ "Title": " " })),
            "Settings.Challenge.Title",
            "1 to",
        ),
        (domain("co.uk"), "TokenDomains[1]", "public suffix"),
        (domain("com"), "TokenDomains[1]", "public suffix"),
        (
            domain("https://example.org"),
            "TokenDomains[1]",
            "not a domain name",
        ),
        (
            domain("*.example.org"),
            "TokenDomains[1]",
            "not a domain name",
        ),
        (
            domain("example.org; Secure"),
            "TokenDomains[1]",
            "not a domain name",
        ),
    ] {
        let refusal = Proxy::builder(acl::with(site(), members))
            .try_start()
            .err()
            .expect(place)
            .log;
        assert!(
            refusal.contains(place) && refusal.contains(cause),
            "{refusal}"
        );
        assert!(
            !refusal.contains("hunter2") && !refusal.contains(SECRET),
            "{refusal}"
        );
    }
}
