//! Tokens, and the routes under `/.ratewall/`.

use ratewall::request::Request;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::proxy::{self, NOW, SECRET, Worker};
use crate::{Target, acl, texts};

pub const TOKENS: Target = Target {
    name: "tokens",
    run: solve_and_send,
    seeds: || {
        texts(&[
            "x-ratewall-report {\"automation\":[\"a\"],\"extensions\":[],\"userAgent\":\"Mozilla/5.0 (Windows) Chrome/140\",\"platform\":\"Win32\",\"engine\":\"v8\",\"languages\":[\"en\"],\"device\":\"1\"}\nuser-agent Mozilla/5.0 (Windows) Chrome/140\naccept-language en;q=1\nsec-ch-ua-platform \"Windows\"\nsec-ch-ua \"Chromium\";v=\"140\"",
            ":path /a\n:method GET\n:authority b.example.com:80\naccept text/html\nx-aws-waf-token AQAA",
            ":path /.ratewall/puzzle\n:method POST\nx-ratewall-medium picture\norigin https://a.example.com:1",
            ":path /.ratewall/answer\n:method POST\nx-ratewall-puzzle AQAA\nx-ratewall-answer 123",
            ":path /a\n:method GET\nx-ratewall-route POST puzzle\nx-ratewall-medium sound",
            ":path /.ratewall/token\n:method POST\nx-ratewall-solution 1,2",
            ":path /.ratewall/admin/instances?rule=all&key=192.0.2.1\n:method DELETE\nratewall-key a,%62",
        ])
    },
};

fn challenging() -> Value {
    let rules = [
        acl::rule(
            "all",
            acl::rate(0, 60, json!({})),
            json!({ "Challenge": {} }),
        ),
        acl::rule("a", acl::path_starts_with("/a"), json!({ "Captcha": {} })),
    ];
    let settings = json!({
        "Token": { "Secrets": [SECRET] },
        "Challenge": { "Difficulty": 8 },
        "Admin": { "Key": SECRET },
    });
    let members = json!({ "Settings": settings, "TokenDomains": ["example.com"] });
    acl::with(acl::of(rules), members)
}

/// Sends the input's headers with a correct solution, and then as a request of their own with the
/// resulting token. A fuzzer could not produce a valid challenge or token by chance.
fn solve_and_send(input: &[u8]) {
    // An empty line would turn the headers after it into a body.
    let input = input.trim_ascii();
    proxy::reset(NOW);
    let worker = Worker::start(&challenging().to_string());
    let send = |parts: &[&[u8]]| {
        let reply = worker.send(&parts.join(&b'\n'))?;
        serde_json::from_slice::<Value>(&reply.body).ok()
    };
    let host = b":authority example.com";
    let issued = send(&[host, b":method GET\n:path /.ratewall/challenge"]).unwrap();
    let challenge = issued["challenge"].as_str().unwrap();
    let request = Request::new(Default::default(), proxy::parse(input).0, None);
    let report = request.header("x-ratewall-report").unwrap_or_default();
    let solution = format!(
        ":method POST\n:path /.ratewall/token\nx-ratewall-route POST token\nx-ratewall-challenge {challenge}\nx-ratewall-solution {}",
        solve(challenge, report)
    );
    let granted = send(&[host, solution.as_bytes(), input]).unwrap();
    assert!(
        granted["token"].is_string() || report.len() > 512,
        "{granted}"
    );
    let token = granted["token"].as_str().unwrap_or_default();
    let credentials = format!("cookie aws-waf-token={token}\nauthorization Bearer {SECRET}");
    send(&[input, host, credentials.as_bytes()]);
}

fn solve(challenge: &str, report: &[u8]) -> String {
    let seed = Sha256::digest([challenge.as_bytes(), report].concat());
    let has_enough_zeros =
        |counter: &u32| Sha256::digest([&seed[..], &counter.to_be_bytes()].concat())[0] < 16;
    let counters = (0..)
        .filter(has_enough_zeros)
        .take(16)
        .map(|counter| counter.to_string());
    counters.collect::<Vec<_>>().join(",")
}
