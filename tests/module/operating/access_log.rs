//! What Envoy's access log is told.

use super::*;

fn web_acl(settings: Value) -> Value {
    let rules = [
        labelling(on_path("mark", "/a", acl::count()), "seen"),
        on_path("office", "/a/office", acl::allow()),
        reference("common", "shared", json!({ "None": {} })),
    ];
    let members = [on_path("private", "/a/private", acl::block())];
    with_group(with_settings(rules, settings), "shared", members)
}

fn state(response: &Response, name: &str) -> String {
    String::from_utf8(response.properties.get(name).cloned().unwrap_or_default()).unwrap()
}

fn has_no_state_for_the_log(response: &Response) -> bool {
    response.properties.keys().eq(["ratewall.passes"])
}

#[test]
fn a_refusals_details_name_the_action_and_the_rule() {
    let mut web_acl = web_acl(json!({}));
    web_acl["DefaultAction"] = acl::block();
    let proxy = Proxy::start(web_acl);
    let response = proxy.send(&get("/a/private"));
    assert_eq!(response.details, "ratewall:BLOCK:common/private");
    assert!(has_no_state_for_the_log(&response));
    assert_eq!(
        proxy.send(&get("/a")).details,
        "ratewall:BLOCK:Default_Action"
    );
}

#[test]
fn filter_state_has_the_action_rule_and_labels_of_every_request_that_a_rule_acted_on() {
    for (is_shadow, prefix) in [(false, "ratewall"), (true, "ratewall.shadow")] {
        let logging = json!({ "FilterState": true, "MaxPerSecond": 0 });
        let proxy = Proxy::start(web_acl(json!({ "Logging": logging, "Shadow": is_shadow })));
        for (path, action, rule) in [
            ("/a", "COUNT", "mark"),
            ("/a/office", "ALLOW", "office"),
            ("/a/private", "BLOCK", "common/private"),
        ] {
            let response = proxy.send(&get(path));
            assert_eq!(state(&response, &format!("{prefix}.action")), action);
            assert_eq!(state(&response, &format!("{prefix}.rule")), rule);
            assert!(state(&response, &format!("{prefix}.labels")).ends_with(":seen"));
        }
        assert!(has_no_state_for_the_log(&proxy.send(&get("/"))));
    }
}
