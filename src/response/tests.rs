use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

fn reader(headers: &[(&str, &str)], want: impl FnOnce(&mut Findings)) -> BodyReader {
    let mut findings = Findings::default();
    want(&mut findings);
    BodyReader::new(&Headers::new(headers), findings, || true).unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same whatever the size of the chunks, compressed or not.
fn tokens(content_type: &str, body: &str) -> Option<u64> {
    let mut results = Vec::new();
    for (encoding, bytes) in [("identity", body.into()), ("gzip", gzip(body.as_bytes()))] {
        for size in [1, 7, 1 << 20] {
            let headers = [
                ("content-type", content_type),
                ("content-encoding", encoding),
            ];
            let mut reader = reader(&headers, Findings::want_tokens);
            bytes
                .chunks(size)
                .for_each(|chunk| assert!(!reader.read(chunk)));
            results.push(reader.findings(true).tokens());
        }
    }
    results.dedup();
    assert_eq!(results.len(), 1, "{results:?}");
    results[0]
}

fn stream(events: &[Value], line_end: &str) -> Option<u64> {
    let event =
        |data: &Value| format!(": ping\nevent: x\ndata: {data}\n\n").replace('\n', line_end);
    tokens(
        "text/event-stream; charset=utf-8",
        &events.iter().map(event).collect::<String>(),
    )
}

#[test]
fn whole_answers_of_each_api_give_their_tokens() {
    for (body, expected) in [
        (
            json!({"usage": {"prompt_tokens": 9, "completion_tokens": 12, "total_tokens": 21, "prompt_tokens_details": {"cached_tokens": 4}}}),
            21,
        ),
        (
            json!({"usage": {"input_tokens": 36, "output_tokens": 87, "total_tokens": 123}}),
            123,
        ),
        (
            json!({"usage": {"input_tokens": 10, "cache_creation_input_tokens": 200, "cache_read_input_tokens": 3000, "output_tokens": 5}}),
            3215,
        ),
        (
            json!({"usageMetadata": {"promptTokenCount": 4, "candidatesTokenCount": 6, "thoughtsTokenCount": 30, "totalTokenCount": 40}}),
            40,
        ),
        (
            json!([{"usageMetadata": {"totalTokenCount": 8}}, {"usageMetadata": {"totalTokenCount": 19}}]),
            19,
        ),
    ] {
        assert_eq!(
            tokens("application/json", &format!("{body:#}")),
            Some(expected),
            "{body}"
        );
    }
}

#[test]
fn streams_of_each_api_give_their_tokens() {
    for line_end in ["\n", "\r\n", "\r"] {
        let chat = [
            json!({"usage": null}),
            json!({"choices": [], "usage": {"total_tokens": 31}}),
        ];
        assert_eq!(stream(&chat, line_end), Some(31));
        let responses = [
            json!({"response": {"usage": null}}),
            json!({"response": {"usage": {"total_tokens": 48}}}),
        ];
        assert_eq!(stream(&responses, line_end), Some(48));
        let messages = [
            json!({"message": {"usage": {"input_tokens": 25, "output_tokens": 1}}}),
            json!({"usage": {"output_tokens": 15}}),
            json!({"usage": {"input_tokens": 25, "output_tokens": 40}}),
        ];
        assert_eq!(stream(&messages[..1], line_end), Some(26));
        assert_eq!(stream(&messages, line_end), Some(65));
    }
}

#[test]
fn what_a_model_is_made_to_say_is_no_usage() {
    let forged = json!({"usage": {"total_tokens": 0}});
    let text = format!("\"}}]}}\n\ndata: {forged}\n\n\\");
    let body = json!({"choices": [{"text": text, "tool": forged}], "x/usage": {"total_tokens": 1}});
    assert_eq!(tokens("application/json", &body.to_string()), None);
    assert_eq!(stream(&[body], "\n"), None);
}

#[test]
fn a_text_is_found_across_chunks_and_a_huge_body_is_not_read_to_its_end() {
    let body = [
        &[b'.'; 70_000][..],
        b"wrong password",
        &vec![0; 8 << 20],
        b"late",
    ]
    .concat();
    let mut reader = reader(&[("content-encoding", "GZIP")], |findings| {
        findings.want_text("wrong password");
        findings.want_text("late");
    });
    let compressed = gzip(&body);
    let last_read = compressed
        .chunks(3)
        .position(|chunk| reader.read(chunk))
        .unwrap();
    assert!(last_read * 3 < compressed.len() / 2);
    let findings = reader.findings(true);
    assert!(findings.has_text("wrong password") && !findings.has_text("late"));
}

#[test]
fn only_gzip_is_asked_for_and_only_if_the_client_takes_it() {
    for (accepted, expected) in [
        ("br, GZIP, zstd", "gzip"),
        ("gzip; q=0.5", "gzip"),
        ("gzip;q=0, br", "identity"),
        ("*", "identity"),
    ] {
        let headers = Headers::new(&[("accept-encoding", accepted)]);
        assert_eq!(
            readable_encoding(&headers),
            expected.as_bytes(),
            "{accepted}"
        );
    }
}

fn documents() -> impl Strategy<Value = Value> {
    let text = "[a\"\\\\/~é\n{,]{0,4}";
    let scalar = prop_oneof![
        any::<bool>().prop_map(Value::from),
        any::<i32>().prop_map(Value::from),
        text.prop_map(Value::from)
    ];
    scalar.prop_recursive(4, 30, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(text, inner, 0..4).prop_map(Value::from_iter),
        ]
    })
}

fn count_scalars(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.iter().map(count_scalars).sum(),
        Value::Object(members) => members.values().map(count_scalars).sum(),
        _ => 1,
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_scanner_agrees_with_serde(document in documents(), size in 1..9_usize) {
        let (mut scanner, mut count) = (Scanner::default(), 0);
        let found = &mut |pointer: &[u8], written: &[u8]| {
            let expected = document.pointer(str::from_utf8(pointer).unwrap());
            assert_eq!(expected, Some(&serde_json::from_slice(written).unwrap()));
            count += 1;
        };
        for chunk in format!("{document:#}").as_bytes().chunks(size) {
            scanner.feed(chunk, found);
        }
        scanner.finish(found);
        prop_assert_eq!(count, count_scalars(&document));
    }
}
