use super::*;

/// 2024-02-29 23:59:58 UTC.
const TIME: u64 = 1_709_251_198_000_000;

const COMBINED: &str = r#"192.0.2.1 - a [b] c [01/Mar/2024:00:59:58 +0100] "GET /a\"b?c=\x41 HTTP/1.1" 200 5 "-" "say \"hi\" \\" "10.0.0.1, 10.0.0.2""#;
const ENVOY: &str = r#"[2024-02-29T23:59:58.000Z] "POST /a"b HTTP/2" 204 - 154 0 226 - "10.0.0.1,192.0.2.1" "a" "b\" "11111111-2222-3333-4444-555555555555" "shop.example" "10.0.2.1:80""#;
const ISTIO: &str = r#"[2024-02-29T23:59:58.000Z] "GET / HTTP/1.1" 503 UF upstream_reset - "TLS error: 1 2 3 4 " 0 91 4 - "-" "curl/8" "-" "shop" "-" outbound|80||shop - 10.1.0.2:8080 [2001:db8::1]:4711 - default"#;
const ALB: &str = r#"h2 2024-03-01T00:00:09.500000Z app/shop/1 2001:db8::1:443 10.0.0.1:80 0.0 0.0 0.0 200 200 5 257 "GET https://shop.example:443/a?b HTTP/2.0" "a \x22b\x22" ECDHE TLSv1.2 arn "Root=1-2" "-" "-" 1 2024-02-29T23:59:58.000000Z "forward" "-" "-""#;
const ENVOY_JSON: &str = r#"{":authority":"shop","bytes":0,"start_time":"2024-02-29T23:59:58Z","method":"GET","x-envoy-origin-path":"/\u0061","user_agent":null,"X_Api_Key":"k","meta":{"path":[1]},"downstream_remote_address":"192.0.2.1:9"}"#;
const AWS_WAF: &str = r#"{"timestamp":1709251198000,"action":"ALLOW","httpRequest":{"clientIp":"192.0.2.1","headers":[{"name":"Host","value":"shop"},{"name":"a","value":"-"}],"uri":"/a","args":"b=c","httpVersion":"HTTP/1.1","httpMethod":"PUT","requestId":"id"},"ja4Fingerprint":"t13d"}"#;

#[track_caller]
fn reads(line: &str, format: Format, peer: &str, headers: &[&str]) {
    let logged = parse(line.as_bytes()).unwrap();
    let show = |(name, value): &(Text, Text)| [name, &b"="[..], value].concat();
    let found = logged.headers.iter().map(show).map(String::from_utf8);
    assert_eq!(found.map(Result::unwrap).collect::<Vec<_>>(), headers);
    assert_eq!((logged.format, logged.time), (format, TIME));
    assert_eq!(logged.peer, peer.parse().ok());
}

#[test]
fn the_combined_format_is_read_with_its_escapes_and_relatives() {
    let headers = [
        ":method=GET",
        ":path=/a\"b?c=A",
        "user-agent=say \"hi\" \\",
        "x-forwarded-for=10.0.0.1, 10.0.0.2",
    ];
    reads(COMBINED, Format::Combined, "192.0.2.1:0", &headers);
    let common = r#"shop:443 ::1 - - [29/Feb/2024:23:59:58 +0000] "OPTIONS * HTTP/1.0" 200 -"#;
    let headers = [":method=OPTIONS", ":path=*", ":authority=shop"];
    reads(common, Format::Combined, "[::1]:0", &headers);
}

#[test]
fn envoys_text_is_read_though_its_fields_hold_quotes() {
    let headers = [
        ":method=POST",
        ":path=/a\"b",
        ":authority=shop.example",
        r#"user-agent=a" "b\"#,
        "x-forwarded-for=10.0.0.1,192.0.2.1",
        "x-request-id=11111111-2222-3333-4444-555555555555",
    ];
    let prefixed = format!("2030-01-01T00:00:00.1Z stdout F {ENVOY}");
    for line in [ENVOY, &prefixed, &format!("{ENVOY} \"added\"")] {
        reads(line, Format::EnvoyText, "192.0.2.1:1", &headers);
    }
    let headers = [
        ":method=GET",
        ":path=/",
        ":authority=shop",
        "user-agent=curl/8",
    ];
    reads(ISTIO, Format::EnvoyText, "[2001:db8::1]:4711", &headers);
}

#[test]
fn every_format_but_aws_wafs_has_the_status() {
    let status = |line: &str| parse(line.as_bytes()).unwrap().status;
    assert_eq!(
        [COMBINED, ENVOY, ISTIO, ALB, AWS_WAF].map(status),
        [Some(200), Some(204), Some(503), Some(200), None]
    );
    let haproxy = r#"192.0.2.1:5 [29/Feb/2024:23:59:58.000] web app/a 0/0/1/2/3 401 9 - - ---- 1/1/0/0/0 0/0 "GET / HTTP/1.1""#;
    assert_eq!(status(haproxy), Some(401));
    for member in [
        r#""response_code":401"#,
        r#""status":"401""#,
        r#""DownstreamStatus":401"#,
        r#""EdgeResponseStatus":401"#,
    ] {
        assert_eq!(
            status(&ENVOY_JSON.replace(r#""bytes":0"#, member)),
            Some(401),
            "{member}"
        );
    }
}

#[test]
fn an_alb_request_has_the_time_at_which_it_came() {
    let headers = [
        ":method=GET",
        ":authority=shop.example",
        ":path=/a?b",
        "user-agent=a \"b\"",
        "x-request-id=Root=1-2",
    ];
    reads(ALB, Format::Alb, "[2001:db8::1]:0", &headers);
}

#[test]
fn json_is_envoys_or_aws_wafs() {
    let headers = [":method=GET", ":path=/a", ":authority=shop", "x-api-key=k"];
    reads(ENVOY_JSON, Format::EnvoyJson, "192.0.2.1:9", &headers);
    let headers = [
        ":method=PUT",
        ":path=/a?b=c",
        "Host=shop",
        "a=-",
        "x-request-id=id",
    ];
    reads(AWS_WAF, Format::AwsWaf, "192.0.2.1:0", &headers);
    let fingerprints = parse(AWS_WAF.as_bytes()).unwrap().fingerprints;
    assert_eq!(fingerprints, [None, Some(b"t13d".into())]);
}

/// Each line, with its format, is `GET https://shop/a?b` from 192.0.2.1 with the user agent `c d`.
const CLOUDS: [(&str, Format); 6] = [
    (
        r#"2024-02-29T23:59:58.000000Z shop 192.0.2.1:2817 10.0.0.1:80 0.0 0.0 0.0 200 200 0 29 "GET https://shop:443/a?b HTTP/1.1" "c d" - -"#,
        Format::ClassicElb,
    ),
    (
        r#"{"httpRequest":{"requestMethod":"GET","requestUrl":"https://shop/a?b","userAgent":"c d","remoteIp":"192.0.2.1","status":200},"jsonPayload":{"statusDetails":"ok"},"timestamp":"2024-02-29T23:59:58Z"}"#,
        Format::GoogleCloud,
    ),
    (
        r#"{"timeStamp":"2024-02-29T23:59:58+00:00","operationName":"ApplicationGatewayAccess","properties":{"clientIP":"192.0.2.1","httpMethod":"GET","originalRequestUriWithArgs":"/a?b","requestUri":"/a","requestQuery":"b","userAgent":"c d","host":"10.0.0.4","originalHost":"shop"}}"#,
        Format::Azure,
    ),
    (
        r#"{"time":"2024-02-29T23:59:58.0000000Z","operationName":"Microsoft.Cdn/Profiles/AccessLog/Write","properties":{"httpMethod":"GET","requestUri":"https://shop:443/a?b","userAgent":"c d","clientIp":"192.0.2.1"}}"#,
        Format::Azure,
    ),
    (
        r#"{"date":"2024-02-29","time":"23:59:58","c-ip":"192.0.2.1","cs-method":"GET","cs(Host)":"d.cloudfront.net","cs-uri-stem":"/a","cs(User-Agent)":"c%20d","cs-uri-query":"b","x-host-header":"shop"}"#,
        Format::W3c,
    ),
    (
        r#"shop:443 192.0.2.1 - - [29/Feb/2024:23:59:58 +0000] "GET /a?b HTTP/1.1" 200 5 "-" "c d""#,
        Format::Combined,
    ),
];

#[test]
fn every_wrapper_works_around_every_format() {
    let prefixes = [
        "",
        "[pod/web-1/nginx] 2025-01-01T00:00:00.1Z ",
        "web-1   | ",
        "\x1b[36mweb_1  | \x1b[0m",
        "2025-01-01T00:00:00Z stdout F ",
        "2025-01-01T00:00:00+01:00 web1 nginx[7]: ",
        "<190>Jan  1 00:00:00 web1 nginx: ",
        "<190>1 2025-01-01T00:00:00Z web1 nginx 7 - - ",
    ];
    for (line, format) in CLOUDS {
        let in_docker =
            serde_json::json!({ "log": format!("{line}\n"), "time": "2025-01-01T00:00:00Z" });
        let twice = serde_json::json!({ "timestamp": 1, "message": in_docker.to_string() });
        let prefixed = prefixes.map(|prefix| format!("{prefix}{line}"));
        for wrapped in prefixed
            .into_iter()
            .chain([in_docker.to_string(), twice.to_string()])
        {
            let logged = parse(wrapped.as_bytes()).expect(&wrapped);
            let headers =
                [":method", ":authority", ":path", "user-agent"].map(|name| logged.header(name));
            assert_eq!(
                headers,
                ["GET", "shop", "/a?b", "c d"].map(|text| Some(text.as_bytes())),
                "{wrapped}"
            );
            let peer = logged.peer.map(|peer| peer.ip().to_string());
            assert_eq!(
                (logged.format, logged.time, peer.as_deref()),
                (format, TIME, Some("192.0.2.1")),
                "{wrapped}"
            );
        }
    }
}

#[test]
fn an_unreadable_line_has_its_reason() {
    let changed = |from, to| parse(COMBINED.replace(from, to).as_bytes()).unwrap_err();
    assert_eq!(changed("01/Mar", "30/Feb"), BAD_TIME);
    assert_eq!(changed("192.0.2.1", "host.example"), BAD_CLIENT);
    assert_eq!(changed("GET", r"\x16\x03"), NOT_HTTP);
    assert_eq!(parse(&COMBINED.as_bytes()[..95]).unwrap_err(), CUT_SHORT);
    assert_eq!(parse(b"warning: envoy started").unwrap_err(), UNKNOWN);
}

#[test]
fn every_day_of_the_calendar_comes_back_as_it_was_written() {
    for day in 0..47_482 {
        let time = (day * 86_400 + day % 86_400) * 1_000_000;
        let text = format!("{}Z", time::in_utc(time));
        assert_eq!(time::rfc3339(text.as_bytes()), Some(time), "{text}");
    }
    let zoned = time::rfc3339(b"2024-02-29T18:29:58.1234567-05:30");
    assert_eq!(zoned, Some(TIME + 123_456));
}

#[test]
fn damaged_lines_are_read_or_refused_without_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut read, mut refused) = (0, 0);
    let lines = [
        [COMBINED, ENVOY, ISTIO, ALB, ENVOY_JSON, AWS_WAF],
        CLOUDS.map(|(line, _)| line),
    ];
    for line in lines.concat().repeat(3000) {
        let mut line = line.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..=line.len());
            let end = line.len().min(at + random.usize(..3).pow(5));
            let pieces: [&[u8]; 8] = [b"", b"\"", b"\" \"", b" ", b"\\", b"]", b"\xFF", b"9"];
            line.splice(at..end, random.choice(pieces).unwrap().iter().copied());
        }
        *parse(&line).map_or(&mut refused, |_| &mut read) += 1;
    }
    assert!(read > 1000 && refused > 1000, "{read} and {refused}");
}

/// The last line of a file, as its client, method, host, target, status and user agent.
fn last_of(file: &str, fields: &[&str]) -> Result<String, Unreadable> {
    let mut parser = Parser::new(fields.iter().map(|it| it.parse().unwrap()).collect());
    let last = file
        .lines()
        .map(|line| parser.parse(line.as_bytes()))
        .last();
    let logged = last.unwrap()?.unwrap();
    assert_eq!(logged.time / 1_000_000, TIME / 1_000_000, "{file}");
    let [method, host, path, agent] =
        [":method", ":authority", ":path", "user-agent"].map(|name| {
            logged
                .header(name)
                .unwrap_or(b"-")
                .escape_ascii()
                .to_string()
        });
    let client = logged.peer.map_or("-".into(), |it| it.ip().to_string());
    let status = logged.status.map_or("-".into(), |it| it.to_string());
    Ok(format!("{client} {method} {host} {path} {status} {agent}"))
}

const LOGIN: &str = "192.0.2.7 POST shop.example /login?a 401 curl/8 (x)";
const START: &str =
    r#"shop.example 192.0.2.7 - - [29/Feb/2024:23:59:58 +0000] "POST /login?a HTTP/1.1""#;

#[test]
fn the_user_agent_is_found_among_the_fields_that_a_site_adds() {
    for rest in [
        r#"401 5120 612 18234 "-" "curl/8 (x)""#,
        r#"401 5120 0.012 "https://a.example/" "curl/8 (x)" 0.010 rt=1"#,
        r#"401 5120 "-" 0.012 "curl/8 (x)""#,
        r#"401 "-" "curl/8 (x)""#,
        r#"401 5120 "curl/8 (x)""#,
        r#"401 5120 "curl/8 (x)" "https://a.example/""#,
        r#"401 5120 "shop.example" "https://a.example/" "curl/8 (x)""#,
        r#""401" "5120" "-" "curl/8 (x)""#,
    ] {
        let line = format!("{START} {rest}");
        assert_eq!(last_of(&line, &[]).as_deref(), Ok(LOGIN), "{rest}");
        let odd = format!("{line}\n{}", line.replace("curl/8 (x)", "Odd"));
        assert!(last_of(&odd, &[]).unwrap().ends_with("401 Odd"), "{rest}");
    }
}

#[test]
fn each_servers_way_to_write_one_request_is_read() {
    let caddy = r#"{"request": {"remote_ip": "10.0.0.1", "client_ip": "192.0.2.7", "method": "POST", "host": "shop.example", "uri": "/login?a", "headers": {"User-Agent": ["curl/8 (x)"]}}, "status": 401"#;
    let times = [
        "2024/02/29 23:59:58",
        "2024/02/29 23:59:58.012",
        "1.7092511980504816e+09",
        "2024-03-01T00:59:58.078+0100",
        "29/Feb/2024:23:59:58 +0000",
    ];
    let of_caddy = times.into_iter().flat_map(|time| {
        [
            format!(
                "{time}\t\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t{caddy}}}"
            ),
            format!(r#"{caddy}, "ts": "{time}"}}"#),
        ]
    });
    let others = [
        r#"[29/Feb/2024:23:59:58 +0000] - 502, 401 401 - POST https shop.example "/login?a" [Client 192.0.2.7] [Length 12] [Gzip -] [Sent-to 10.0.0.2] "curl/8 (x)" "-""#,
        r#"[29/Feb/2024:23:59:58 +0000] 401 - POST https shop.example "/login?a" [Client 192.0.2.7] [Length 12] [Gzip -] "curl/8 (x)" "-""#,
        r#"192.0.2.7 shop.example - [2024-02-29T23:59:58+00:00] "POST /login?a HTTP/1.1" 401 5 "-" "curl/8 (x)""#,
        "#Fields: date time cs-method cs-uri c-ip cs(Cookie) cs-host sc-status cs(User-Agent)\n\
         2024-02-29 23:59:58 POST /login?a 192.0.2.7 \"a=1; b=\"\"2\"\" c\" shop.example 401 curl/8+(x)",
        "#Software: IIS Advanced Logging Module\n#Start-Date: 2024-02-29 00:00:00.128\n\
         #Fields:  c-ip cs(User-Agent) date time cs-method cs-uri-stem cs-uri-query s-contentpath cs(Host) sc-status\n\
         \"192.0.2.7\" \"curl/8 (x)\" 2024-02-29 23:59:58.363 POST /login a \"C:\\My Site\\\" \"shop.example\" 401",
        r#"{"host":"collector-1","time":0.012,"time_local":"29/Feb/2024:23:59:58 +0000","ip":"192.0.2.7","http_host":"shop.example","req":"POST /login?a HTTP/1.1","status":"401","ua":"curl/8 (x)"}"#,
        r#"{"ClientAddr":"203.0.113.1:4000","ClientHost":"192.0.2.7,198.51.100.1","DownstreamStatus":401,"RequestHost":"shop.example","RequestMethod":"POST","RequestPath":"/login?a","StartUTC":"2024-02-29T23:59:58Z","request_User-Agent":"curl/8 (x)"}"#,
    ];
    for file in of_caddy.chain(others.map(String::from)) {
        assert_eq!(last_of(&file, &[]).as_deref(), Ok(LOGIN), "{file}");
    }
    let traefik = parse(others[6].as_bytes()).unwrap();
    assert!(traefik.is_client_ambiguous);
    let forwarded = traefik.header("x-forwarded-for");
    assert_eq!(forwarded, Some(&b"192.0.2.7, 198.51.100.1"[..]));
}

#[test]
fn members_with_names_of_their_own_are_asked_for_one_by_one() {
    let line = r#"{"at":"2024-02-29 23:59:58","how":"POST","what":"/login?a","who":"192.0.2.7","site":"shop.example","more":{"Program":"curl/8 (x)","result":401}}"#;
    let fields = [
        "time=at",
        "method=how",
        "path=what",
        "client=who",
        "host=site",
        "user_agent=more.program",
        "status=more.result",
    ];
    for (given, advice) in [
        (0, "--field time="),
        (1, "--field method="),
        (3, "--field client="),
    ] {
        assert!(
            last_of(line, &fields[..given])
                .unwrap_err()
                .contains(advice)
        );
    }
    assert_eq!(last_of(line, &fields).as_deref(), Ok(LOGIN));
}

#[test]
fn a_line_that_would_be_misread_is_refused() {
    let columns =
        "#Fields: date time cs-method cs-uri-stem c-ip sc-status\n2024-02-29 23:59:58 GET";
    for (file, why) in [
        (format!(r#"{START} 0.012 401 5 "-" "curl/8""#), "status"),
        (
            format!(r#"{START} 401 5 - Mozilla/5.0 (X11)"#),
            "user agent",
        ),
        (
            format!(r#"{START} 401 5 "-" "a"{START} 401 5"#),
            "more than one",
        ),
        (format!("{columns} /a 192.0.2.7 200 5"), "more values"),
        (format!("{columns} /a 192.0.2.7"), "cut short"),
        (format!("{columns} \"/a 192.0.2.7 200"), "cut short"),
        (ENVOY_JSON.replace("192.0.2.1:9", "192.0.2.x"), "client"),
    ] {
        let found = last_of(&file, &[]).expect_err(&file);
        assert!(found.contains(why), "{file}: {found}");
    }
}

#[test]
fn the_log_of_run_has_the_origins_status_only_where_the_origin_answered() {
    let ending = r#""startTime":"2024-02-29T23:59:58.000Z","peer":"127.0.0.1","status":401,"responseFlags":"-"}"#;
    let line = format!("{},{ending}", AWS_WAF.strip_suffix('}').unwrap());
    for (from, to, status) in [
        ("", "", Some(401)),
        ("ALLOW", "BLOCK", None),
        ("ALLOW\"", "BLOCK\",\"shadow\":true", Some(401)),
        ("Flags\":\"-", "Flags\":\"UF", None),
        (
            "401,\"responseFlags\":\"-",
            "0,\"responseFlags\":\"DC",
            Some(0),
        ),
    ] {
        let line = line.replacen(from, to, 1);
        assert_eq!(parse(line.as_bytes()).unwrap().status, status, "{line}");
    }
    let unfiltered = format!("{{{ending}");
    assert!(matches!(
        Parser::default().parse(unfiltered.as_bytes()),
        Ok(None)
    ));
}
