//! The managed groups that most web ACLs name. No request matches, so every rule runs.

use ratewall_fit::Deployment;
use ratewall_testkit::envoy::{plugin, wasm_filter};
use ratewall_testkit::{module_path, prelude::*};

use crate::cpu::{CLIENTS, Setup};
use crate::filters::{fitted, ratewall};
use crate::load::browser_request;

fn reference(name: &str) -> Value {
    let mut group = json!({ "VendorName": "AWS", "Name": format!("AWSManagedRules{name}RuleSet") });
    if name == "Common" {
        group["ExcludedRules"] = json!(["SizeRestrictions_BODY"]);
    }
    json!({ "Name": name, "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": { "None": {} } })
}

/// Common, KnownBadInputs and SQLi, on the request that the other cases send.
pub fn three_groups() -> Setup {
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

/// Those three, Linux and Unix, on a JSON body of about this many bytes: records of short strings.
pub fn five_groups_with_json(bytes: usize) -> Setup {
    let record = |number: usize| {
        let name = ["Ann Lee", "Bo O'Neil", "Eva Novak", "Li Wei"][number % 4];
        json!({ "id": format!("u{number:05}"), "name": name, "mail": format!("m{number:05}@a.org"), "tags": ["new", "eu"] })
    };
    let records = (0..bytes / (record(1).to_string().len() + 1)).map(record);
    let body = Value::from_iter(records).to_string();
    let request = Request::post("/api/v1/users")
        .header("user-agent", "ShopApp/3.1")
        .header("content-type", "application/json")
        .body(body);
    let groups = ["Common", "KnownBadInputs", "SQLi", "Linux", "Unix"].map(reference);
    let limit =
        json!({ "RequestBody": { "ELB_PROXY": { "DefaultSizeInspectionLimit": "KB_64" } } });
    let rules = acl::with(acl::of(groups), json!({ "AssociationConfig": limit }));
    let module = fitted(&module_path(), &rules, Deployment::Run);
    let mut plugin = plugin("ratewall", rules);
    plugin["vm_config"]["code"]["local"]["filename"] = json!(module);
    plugin["allow_on_headers_stop_iteration"] = json!(true);
    // The verdict comes just before the request's end, and a direct response at that point would close the connection.
    let buffer = json!({ "name": "buffer", "typed_config": {
        "@type": "type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer",
        "max_request_bytes": 2 * bytes,
    } });
    Setup {
        clients: 500,
        request: Box::new(move |_| request.clone()),
        check: |envoy| {
            let request = Request::post("/").header("user-agent", "ShopApp/3.1");
            assert_eq!(envoy.status(&request.body(r#"{"file":"../secret"}"#)), 403);
        },
        ..Setup::new(
            Envoy::without_ratewall()
                .filter_before(wasm_filter(&plugin))
                .filter_before(buffer),
        )
    }
}
