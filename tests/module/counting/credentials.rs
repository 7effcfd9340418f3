//! Which 401s are failures.

use super::*;

/// Whether three such requests, each answered with a 401 and this `WWW-Authenticate`, pass a limit of 2.
fn is_free(request: &Request, challenge: &'static str) -> bool {
    let answer = move |_: &Seen| Response::new(401, "").with_header("www-authenticate", challenge);
    let rules = acl::of([rule(2, 60, failures(), json!({}))]);
    let proxy = Proxy::builder(rules).origin(answer).start();
    proxy.admitted(request, 3) == 3
}

fn sending(method: &str, content_type: &str) -> Request {
    let request = Request::new(method, "/").header("content-type", content_type);
    request.body("text")
}

/// <https://github.com/fail2ban/fail2ban/issues/1853>
#[test]
fn a_401_that_only_asks_for_credentials_is_no_failure() {
    let basic = "Basic realm=\"files\"";
    let authorized = |value| Request::get("/").header("authorization", value);
    for (request, challenge) in [
        (Request::get("/dav/file"), basic),
        (Request::get("/").header("cookie", "session=1"), basic),
        (
            Request::get("/a.git/info/refs?service=git-upload-pack"),
            basic,
        ),
        (
            Request::get("/v2/"),
            "Bearer realm=\"https://auth.example\"",
        ),
        (sending("PUT", "text/plain"), basic),
        (
            sending("PROPFIND", "application/xml"),
            "Digest realm=\"a\", nonce=\"b\"",
        ),
        (sending("POST", "text/xml; charset=utf-8"), "Negotiate"),
        (authorized("NTLM TlRMTVNTUAABAAAA"), "NTLM TlRMTVNTUAACAAAA"),
        (
            authorized("Digest nonce=\"old\""),
            "Digest nonce=\"new\", stale=TRUE",
        ),
    ] {
        assert!(is_free(&request, challenge), "{request:?}");
    }
}

#[test]
fn a_guess_is_a_failure_wherever_it_is_and_whatever_the_401_asks_for() {
    for request in [
        Request::get("/").header("authorization", "Bearer guess"),
        Request::get("/").header("x-api-key", "guess"),
        Request::get("/?user=ann&%70assword=guess"),
        sending("POST", "application/x-www-form-urlencoded"),
        sending("POST", "application/json"),
        sending("POST", "text/plain"),
        Request::post("/").chunk("{}"),
    ] {
        for challenge in ["Basic realm=\"api\"", "Bearer"] {
            assert!(!is_free(&request, challenge), "{request:?}");
        }
    }
    assert!(!is_free(&sending("PUT", "application/json"), "Bearer"));
}
