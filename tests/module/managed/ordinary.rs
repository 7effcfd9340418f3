//! Ordinary requests of the kinds that AWS's groups are known to block by mistake. No rule may match them.

use ratewall_testkit::Random;

use super::*;

/// What people type into forms, one value on each line. A model wrote these.
const TEXTS: &str = include_str!("ordinary.txt");

/// Every label but those of the size rules.
fn mistakes(proxy: &Proxy, request: &Request) -> Vec<String> {
    let mut labels = labels(proxy, request);
    labels.retain(|label| !label.contains("SizeRestrictions"));
    labels
}

#[test]
fn forms_and_prose_match_no_rule() {
    let (proxy, mut failures) = (labelling(ratewall::managed::names()), Vec::new());
    for text in TEXTS.lines().map(|line| line.replace("\\n", "\n")) {
        let value = encoded(&text, "");
        let others = [
            get(&format!("/search?q={value}&page=2")),
            get("/").header("cookie", format!("last={value}")),
        ];
        for request in bodies_with(&text).iter().chain(&others) {
            failures.extend(
                mistakes(&proxy, request)
                    .iter()
                    .map(|label| format!("{label}: {text}")),
            );
        }
    }
    failures.dedup();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn fewer_than_1_in_10_000_generated_passwords_match_a_rule() {
    const PASSWORDS: usize = 100_000;
    let (proxy, mut random) = (labelling(ratewall::managed::names()), Random::new(3));
    let mut password =
        || String::from_iter((0..20).map(|_| char::from(b'!' + random.below(94) as u8)));
    let is_refused = |passwords: &[String]| {
        let body = json!({ "passwords": passwords }).to_string();
        !mistakes(&proxy, &post("application/json", body)).is_empty()
    };
    let mut refused = Vec::new();
    for _ in 0..PASSWORDS / 100 {
        let batch: Vec<_> = (0..100).map(|_| password()).collect();
        if is_refused(&batch) {
            refused.extend(
                batch
                    .into_iter()
                    .filter(|one| is_refused(std::slice::from_ref(one))),
            );
        }
        proxy.clear_log();
    }
    assert!(refused.len() * 10_000 < PASSWORDS, "{refused:#?}");
}

#[test]
fn lists_of_fields_and_the_files_of_a_repository_match_no_rule() {
    let proxy = labelling(ratewall::managed::names());
    for target in [
        "/users?fields=name;id",
        "/users?fields=name;id&page=2",
        "/org/repo/blob/main/.env.example",
        "/org/repo/blob/main/deploy/nginx.conf",
        "/downloads/.env.local.sample",
        "/org/repo/src/branch/main/.env",
        "/group/repo/-/blob/v1.2/src/main/webapp/WEB-INF/web.xml",
    ] {
        assert_eq!(mistakes(&proxy, &get(target)), [""; 0], "{target}");
    }
}

#[test]
fn uploaded_images_match_no_rule() {
    let (proxy, mut random) = (labelling(ratewall::managed::names()), Random::new(1));
    // Cameras and editors put XML in an image, and compressed pixels look like random bytes.
    let metadata = br#"<?xpacket begin="" id="W5M0"?><x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:li stRef:filePath="../../a.psd"/>"#;
    let drawing = br#"<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg"><path style="fill:red" d="M0 0"/></svg>"#;
    for number in 0..100 {
        let image = [
            b"\xff\xd8\xff\xe1\0\x10",
            &metadata[..],
            &random.bytes(16_000),
        ]
        .concat();
        for request in [
            post("image/jpeg", &image),
            multipart(&[
                ("name=\"title\"", b"Ann's cat"),
                ("name=\"photo\"; filename=\"Ann's cat (1).jpg\"", &image),
            ]),
        ] {
            assert_eq!(mistakes(&proxy, &request), [""; 0], "image {number}");
        }
    }
    for request in [
        post("image/svg+xml", drawing),
        multipart(&[("name=a; filename=a.svg", drawing)]),
    ] {
        assert_eq!(mistakes(&proxy, &request), [""; 0]);
    }
}

#[test]
fn tokens_and_browsers_headers_match_no_rule() {
    let (proxy, mut random) = (labelling(ratewall::managed::names()), Random::new(2));
    let alphabets = [b"+/", b"-_"].map(|last| {
        [
            &b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"[..],
            last,
        ]
        .concat()
    });
    for number in 0..2000 {
        let digits =
            (0..22 + number % 200).map(|_| char::from(*random.pick(&alphabets[number % 2])));
        let token = digits.collect::<String>() + "==";
        let request = get(&format!("/callback?code={}", encoded(&token, "-_")))
            .header("accept", "text/html,application/xml;q=0.9,image/*,*/*;q=0.8")
            .header("sec-ch-ua", r#""Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140""#)
            .header("referer", "https://example.com/search?q=rock+%27n%27+roll&type=a&id=5")
            .header("authorization", format!("Bearer {token}"))
            .header("cookie", format!(r#"id={token}; _ga=GA1.2.3.4; consent=isGpc=0&groups=C1:1,C2:0; seen={{"once":true}}"#));
        assert_eq!(mistakes(&proxy, &request), [""; 0], "{token}");
    }
}
