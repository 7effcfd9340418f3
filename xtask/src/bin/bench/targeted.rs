//! Bot Control's targeted level, with the common level before it.

use ratewall_testkit::{prelude::*, visitor::Visitor};

use crate::{cpu::Setup, filters::ratewall, load::browser_request};

const SESSIONS: u32 = 5000;
const VOLUMETRIC_IP: &str = "TGT_VolumetricIpTokenAbsent";

fn web_acl(overrides: Value) -> Value {
    let level = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "TARGETED" } });
    let group = json!({
        "VendorName": "AWS",
        "Name": "AWSManagedRulesBotControlRuleSet",
        "ManagedRuleGroupConfigs": [level],
        "RuleActionOverrides": overrides,
    });
    let statement = json!({ "ManagedRuleGroupStatement": group });
    let rule = json!({ "Name": "bots", "Statement": statement, "OverrideAction": { "None": {} } });
    let members = json!({
        "ChallengeConfig": { "ImmunityTimeProperty": { "ImmunityTime": 86400 } },
        "Settings": {
            "Token": { "Secrets": ["a secret for benchmarks, and nothing else"] },
            "Challenge": { "Difficulty": 8 },
            "Geo": { "CountryHeader": "x-country", "AsnHeader": "x-asn" },
        },
    });
    acl::with(acl::of([rule]), members)
}

/// The fifth request of an address gets 200 too, so that all have one status.
pub fn without_tokens() -> Setup {
    let overrides = json!([{ "Name": VOLUMETRIC_IP, "ActionToUse": acl::block_with(200) }]);
    Setup {
        check: |envoy| {
            let request = browser_request(crate::cpu::CLIENTS);
            let is_let_through = |_: &u32| envoy.send(&request).text() == "ok";
            assert_eq!((0..9).filter(is_let_through).count(), 4);
        },
        ..Setup::new(ratewall(web_acl(overrides)))
    }
}

pub fn with_tokens() -> Setup {
    let issuer = Proxy::start(web_acl(json!([])));
    let session = |number| {
        let visitor = Visitor::default().at(address(number)).solved(&issuer);
        let request = visitor.get("/api/v1/items?page=2");
        request.header("x-country", "FR").header("x-asn", "64500")
    };
    let sessions: Vec<Request> = (0..SESSIONS).map(session).collect();
    Setup {
        request: Box::new(move |number| sessions[(number % SESSIONS) as usize].clone()),
        check: |envoy| {
            let visitor = Visitor::default().solved(envoy);
            let from = |place| envoy.status(&visitor.get("/").client(address(place)));
            assert_eq!([1, 2, 3, 4, 5].map(from), [200, 200, 200, 200, 403]);
        },
        ..Setup::new(ratewall(web_acl(json!([]))))
    }
}
