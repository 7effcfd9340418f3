//! The three managed groups that most web ACLs name. No request matches, so every rule runs.

use ratewall_testkit::prelude::*;

use crate::cpu::{CLIENTS, Setup};
use crate::filters::ratewall;
use crate::load::browser_request;

/// Common, KnownBadInputs and SQLi, on the request that the other cases send.
pub fn three_groups() -> Setup {
    let reference = |name| {
        let group = json!({ "VendorName": "AWS", "Name": format!("AWSManagedRules{name}RuleSet") });
        json!({ "Name": name, "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": { "None": {} } })
    };
    Setup {
        // A request without a user agent is harmless, and the Common group blocks it.
        check: |envoy| assert_eq!(envoy.status(&Request::get("/")), 403),
        ..Setup::new(ratewall(acl::of(
            ["Common", "KnownBadInputs", "SQLi"].map(reference),
        )))
    }
}

/// The same, with the other headers and the cookies of a browser that is logged in.
pub fn three_groups_with_cookies() -> Setup {
    let request = |number| {
        browser_request(number % CLIENTS)
            .header("accept-language", "en-GB,en;q=0.5")
            .header("accept-encoding", "gzip, deflate, br, zstd")
            .header("referer", "https://example.com/shop/search?q=garden+chairs&sort=price")
            .header("sec-fetch-dest", "empty")
            .header("sec-fetch-mode", "cors")
            .header("sec-fetch-site", "same-origin")
            .header("cookie", "session=3q2-7wXk9fT0bLmZ8uVn4cHs1yRd6eGa5oJiPw_Q; _ga=GA1.2.1846203957.1767225600; theme=dark")
    };
    Setup {
        request: Box::new(request),
        ..three_groups()
    }
}
