//! Our version of AWSManagedRulesATPRuleSet.

use ratewall_testkit::prelude::*;

use crate::counting::origin;

const GROUP: &str = "AWSManagedRulesATPRuleSet";

fn start(configs: Value) -> Proxy {
    let statement =
        json!({ "VendorName": "AWS", "Name": GROUP, "ManagedRuleGroupConfigs": configs });
    let rule = json!({ "Name": "atp", "Statement": { "ManagedRuleGroupStatement": statement }, "OverrideAction": { "None": {} } });
    Proxy::builder(acl::of([rule])).origin(origin).start()
}

fn with_json() -> Proxy {
    let fields = json!({ "PayloadType": "JSON", "UsernameField": { "Identifier": "/form/user" }, "PasswordField": { "Identifier": "/pass" } });
    let responses = json!({ "StatusCode": { "SuccessCodes": [200], "FailureCodes": [401] } });
    start(
        json!([{ GROUP: { "LoginPath": "/api/Login", "RequestInspection": fields, "ResponseInspection": responses } }]),
    )
}

fn login(client: u32, user: &str, password: &str, status: u16) -> Request {
    let body = json!({ "form": { "user": user }, "pass": password });
    Request::post("/API/login/")
        .client(address(client))
        .header("x-status", status.to_string())
        .body(body.to_string())
}

/// How many pass, and the rule that refuses the next.
fn first_refusal(proxy: &Proxy, request: impl Fn(u32) -> Request) -> (u32, String) {
    let responses = (0..50).map(|number| (number, proxy.send(&request(number))));
    let (number, response) = responses.into_iter().find(|(_, it)| !it.passed()).unwrap();
    (
        number,
        response
            .details
            .trim_start_matches("ratewall:BLOCK:atp/")
            .into(),
    )
}

#[test]
fn each_rule_acts_at_its_threshold() {
    type Attempt = fn(u32) -> Request;
    let cases: [(Attempt, u32, &str); 6] = [
        (
            |number| login(1, &format!("user{number}"), "right", 200),
            20,
            "VolumetricIpHigh",
        ),
        (
            |number| login(number, "ann", "right", 200).header("cookie", "aws-waf-token=t"),
            20,
            "VolumetricSession",
        ),
        (
            |number| login(1, &format!("user{number}"), "123456", 401),
            10,
            "AttributeUsernameTraversal",
        ),
        (
            |number| login(number, "Ann", &format!("guess{number}"), 401),
            10,
            "AttributePasswordTraversal",
        ),
        (|_| login(1, "ann", "", 401), 0, "SignalMissingCredential"),
        (
            |_| login(1, "ann", "wrong", 401),
            10,
            "VolumetricIpFailedLoginResponseHigh",
        ),
    ];
    for (request, passes, rule) in cases {
        let proxy = with_json();
        // Any faster, and the limit on an address's failures is reached by the same request.
        let pause = seconds(if rule == "AttributeUsernameTraversal" {
            70
        } else {
            0
        });
        let request = |number| {
            proxy.skip(pause);
            request(number)
        };
        assert_eq!(first_refusal(&proxy, request), (passes, rule.into()));
        assert_eq!(
            proxy.status(&Request::get("/api/login").client(address(1))),
            200
        );
    }
}

#[test]
fn the_older_config_works_and_the_rules_that_we_lack_are_named() {
    let proxy = start(json!([
        { "LoginPath": "/login" }, { "PayloadType": "FORM_ENCODED" },
        { "UsernameField": { "Identifier": "u" } }, { "PasswordField": { "Identifier": "p" } },
    ]));
    assert_eq!(
        ["u=ann&p=x", "u=ann"].map(|form| proxy.status(&Request::post("/login").body(form))),
        [200, 403]
    );
    assert!(
        proxy
            .log()
            .contains("never match: AttributeCompromisedCredentials")
    );
}
