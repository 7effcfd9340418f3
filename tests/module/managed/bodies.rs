//! `AllBodyArguments`, which the groups' body rules use.

use super::*;

fn blocking(position: &str, members: Value) -> Proxy {
    let statement = acl::byte_match(json!({ "AllBodyArguments": members }), position, "bad!");
    start(acl::of([acl::rule("rule", statement, acl::block())]))
}

#[track_caller]
fn assert_statuses(proxy: &Proxy, status: u16, requests: &[Request]) {
    for (index, request) in requests.iter().enumerate() {
        assert_eq!(proxy.status(request), status, "request {index}");
    }
}

#[test]
fn each_name_and_value_is_inspected_alone() {
    let proxy = blocking("EXACTLY", json!({}));
    assert_statuses(
        &proxy,
        403,
        &[
            post(FORM, "a=1&b=bad!&c=2"),
            post(FORM, "a=1&bad!=2"),
            post("application/json", r#"{"a":[{"b":"b\u0061d!"}]}"#),
            post("image/png", r#" {"bad!":1}"#),
            post("application/json", r#"{"a":"bad!","b":"cut sho"#),
            multipart(&[("name=a; filename=a.png", b"\0\r\n--"), ("name=b", b"bad!")]),
            multipart(&[("name=a; filename=\"bad!\"", b"")]),
            post("text/plain", "bad!"),
            Request::post("/").body("bad!"),
        ],
    );
    assert_statuses(
        &proxy,
        200,
        &[
            get("/?a=bad!"),
            post(FORM, "a=not+bad!"),
            post("text/plain", "a=bad!"),
        ],
    );
}

#[test]
fn files_are_left_out_but_a_field_cannot_pass_for_one() {
    let proxy = blocking("CONTAINS", json!({}));
    assert_statuses(
        &proxy,
        200,
        &[
            multipart(&[("name=\"a\"; filename=\"a.svg\"", b"bad!")]),
            post("image/png", b"\x89PNG\0bad!"),
            Request::post("/").body(b"\xff\xd8bad!"),
        ],
    );
    let file = "--b\r\nContent-Disposition: form-data; name=a; filename=a\r\n\r\nbad!\r\n--b--";
    assert_statuses(
        &proxy,
        403,
        &[
            multipart(&[("name=\"a\"; filename=\"\"", b"bad!")]),
            multipart(&[("name=\"a; filename=b\"", b"bad!")]),
            multipart(&[(r#"name="a\"; filename=b""#, b"bad!")]),
            multipart(&[("name=a", format!("\r\n{file}").as_bytes())]),
            post("multipart/form-data; boundary=b; boundary=c", file),
            post("multipart/form-data; boundary=c", file),
            post("multipart/form-data", file),
            post(
                "multipart/form-data; boundary=b",
                "--b\r\nContent-Disposition: form-data; name=a\n\nbad!\r\n\r\n\r\n--b--",
            ),
            post(
                "multipart/form-data; boundary=b",
                "--b\r\nContent-Disposition: form-data; name=a; filename=a\r\n\r\n\n--b\nContent-Disposition: form-data; name=b\n\nbad!\n--b--",
            ),
            post("text/plain", b"\0\xffbad!"),
            post("application/json", r#"{"a":1,"a":"bad!"}"#),
            post("application/x-ndjson", "{}\n{\"a\":\"bad!\"}"),
        ],
    );
}

#[test]
fn oversize_handling_decides_for_a_body_past_the_limit() {
    let long = |start: &str| post(FORM, format!("a={start}&b={}", "x".repeat(20_000)));
    for (handling, statuses) in [
        ("CONTINUE", [403, 200]),
        ("MATCH", [403, 403]),
        ("NO_MATCH", [200, 200]),
    ] {
        let proxy = blocking("EXACTLY", json!({ "OversizeHandling": handling }));
        assert_eq!(
            ["bad!", "good"].map(|text| proxy.status(&long(text))),
            statuses,
            "{handling}"
        );
    }
}
