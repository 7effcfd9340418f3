//! People and bots that no list names. These user agents are made up, after real ones.

use super::*;

const WEBKIT: &str = "AppleWebKit/537.36 (KHTML, like Gecko)";

#[test]
fn old_phones_apps_televisions_and_consoles_are_people() {
    let proxy = Proxy::start(labelling(json!({})));
    for agent in [
        "Mozilla/5.0 (Linux; Android 11; CUBOT X50) $ Chrome/96.0.0.0 Mobile Safari/537.36",
        "Mozilla/5.0 (Linux; Android 9; Spider Robot 2 Build/PPR1; wv) $ Chrome/80.0.1.2 Mobile Safari/537.36",
        "Mozilla/5.0 (Linux; Android 8; A1) $ Chrome/90.0.1.2 Mobile Safari/537.36 Instagram 200.0 Android (CUBOT; FEVER)",
        "Mozilla/5.0 (iPhone; CPU iPhone OS 17_1 like Mac OS X) $ Mobile/21B91 [FBAN/FBIOS;FBCR/Telekom.de]",
        "Mozilla/5.0 (Linux; Android 14; SM-S911B; wv) $ Chrome/130.0.1.2 Mobile Safari/537.36 WhatsApp/2.24 Viber/20.1",
        "Mozilla/5.0 (Linux; Android 7.0; K3) $ Chrome/56.0.1.2 Mobile Safari/537.36 SogouMobileBrowser/5.22",
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64) $ Slack/4.41 Chrome/130.0.1.2 Electron/33.2.0 Safari/537.36",
        "Mozilla/5.0 (SMART-TV; Linux; Tizen 6.0) $ SamsungBrowser/4.0 Chrome/76.0.1.2 TV Safari/537.36",
        "HbbTV/1.5.1 (+DRM; Vendor; 43UHD; 1.0; ;)",
        "Mozilla/5.0 (PLAYSTATION 3; 4.90)",
        "Mozilla/5.0 (Nintendo 3DS; U; ; de) Version/1.7630.EU",
        "Nokia2700c-2/2.0 (09.98) Profile/MIDP-2.1 Configuration/CLDC-1.1",
        "Mozilla/5.0 (compatible; Teleca Q7; Brew 3.1.5; U; en) 240X400 LGE VX1000",
        "DoCoMo/2.0 P07A3(c500;TB;W24H15)",
        "Opera/9.80 (J2ME/MIDP; Opera Mini/8.0.1/191.2; U; en) Presto/2.12.423 Version/12.16",
        "Mozilla/4.0 (compatible; MSIE 8.0; Windows NT 6.1; Trident/4.0; .NET CLR 2.0.50727; .NET4.0C)",
        "Lynx/2.9.0 libwww-FM/2.14 SSL-MM/1.4.1 GNUTLS/3.8.3",
        "Mozilla/5.0 (X11; Linux x86_64; Quest 3) $ Chrome/126.0.1.2 VR Safari/537.36",
        "Mozilla/5.0 (X11; Ubuntu; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
        "Mozilla/5.0 (X11; Linux x86_64) $ Chrome/140.0.0.0 Safari/537.36 OPR/124.0.0.0 (Edition beta)",
        "Mozilla/5.0 (Windows NT 10.0; WOW64) $ Chrome/86.0.1.2 Safari/537.36 QIHU 360EE",
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64; WebView/3.0) $ Chrome/70.0.1.2 Safari/537.36 Edge/18.19045",
        "Mozilla/4.0 (compatible; MSIE 8.0; Windows NT 6.1; Trident/4.0; QQDownload 733)",
        "Shop/7.2 CFNetwork/1490.0.4 Darwin/23.2.0",
    ] {
        assert_eq!(
            labels(&proxy, &from(&agent.replace('$', WEBKIT))),
            "",
            "{agent}"
        );
    }
}

#[test]
fn independent_browsers_are_people() {
    let proxy = Proxy::start(labelling(json!({})));
    for agent in [
        "Lynx/2.8.9rel.1 libwww-FM/2.14 SSL-MM/1.4.1 OpenSSL/3.0.7",
        "L_y_n_x/2.9.0 libwww-FM/2.14",
        "w3m/0.5.3+git20230121",
        "Links (2.29; Linux 6.6.8-200.fc39.test.x86_64 x86_64; GNU C 13.2; text)",
        "ELinks/0.16.1 (textmode; Linux 6.1.0 x86_64; 120x40-2)",
        "Dillo/3.1.1",
        "Mozilla/5.0 (X11; Linux) NetSurf/3.11",
        "Mozilla/5.0 (Linux; x86_64) Ladybird/1.0",
        "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Servo/0.0.1 Firefox/128.0",
        "URL/Emacs Emacs/29.4 (X11; x86_64-pc-linux-gnu)",
        "Mozilla/5.0 (compatible; hjdicks)",
        "chawan",
        "edbrowse/3.8.10",
        "Offpunk/2.3",
        "Mozilla/5.0 (X11; Linux x86_64; rv:102.0) Gecko/20100101 Goanna/6.7 Firefox/102.0 PaleMoon/33.4.0",
        "Mozilla/5.0 (X11; Linux x86_64) $ Falkon/24.08.0 QtWebEngine/6.7.2 Chrome/118.0.1.2 Safari/537.36",
        "Mozilla/5.0 (Macintosh; Intel Haiku R1 x86) AppleWebKit/605.1.15 (KHTML, like Gecko) WebPositive/1.3 Safari/605.1.15",
        "Mozilla/5.0 (MorphOS; PowerPC 3_18) Wayfarer/605.1.15 (KHTML, like Gecko) AppleWebKit/605.1.15",
    ] {
        assert_eq!(
            labels(&proxy, &from(&agent.replace('$', WEBKIT))),
            "",
            "{agent}"
        );
    }
}

#[test]
fn an_unknown_name_is_a_person_if_it_sends_a_browsers_headers() {
    let proxy = Proxy::start(acl::of([group(json!({}))]));
    let page = |agent| {
        from(agent)
            .header("accept", "text/html, */*")
            .header("accept-language", "eo")
    };
    let agents = [
        "Zorblat/0.3",
        "Mozilla/5.0 (Plan 9) Zorblat/0.3",
        "ZorblatBot/0.3",
        "python-requests/2.32",
    ];
    assert_eq!(
        agents.map(|agent| proxy.status(&page(agent))),
        [200, 200, 403, 403]
    );
    assert_eq!(
        proxy.status(&from("Zorblat/0.3").header("accept", "text/html")),
        403
    );
}

#[test]
fn a_bot_that_no_list_names_is_caught_by_its_shape() {
    let proxy = Proxy::start(labelling(json!({})));
    for agent in [
        "Zorblat/0.3",
        "Mozilla/5.0",
        "Mozilla/5.0 (compatible; Zorblat/0.3)",
        "Mozilla/5.0 $ Zorblat/0.3",
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64; Zorblat) $ Chrome/120.0.0.0 Safari/537.36",
        "Mozilla/5.0 (X11; Linux x86_64; Zorblat; rv:120.0) Gecko/20100101 Firefox/120.0",
        "Mozilla/5.0 (X11; Linux x86_64) $ Chrome/120.0.0.0 Safari/537.36 Zorblat",
        "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) $ Chrome/120.0.0.0 Safari/537.36 (Zorblat)",
        "Zorblat/0.3 Mozilla/5.0 (X11; Linux x86_64) $ Chrome/120.0.0.0 Safari/537.36",
        "Mozilla/5.0 (X11; Linux x86_64) $ Chrome/120.0.0.0 Safari/537.36 ZorblatAudit/1",
        "Mozilla/5.0 (X11; Linux x86_64) $ Chrome/120.0.0.0 Safari/537.36 zorblat.io",
        "Mozilla/5.0 (X11; Linux x86_64) $ Chrome/120.0.0.0 Safari/537.36 (ops@zorblat.example)",
        "Mozilla/5.0 (Linux; Android 10; K) $ Chrome/120.0.0.0 Mobile Safari/537.36 (compatible; Zorblat)",
        "Mozilla/5.0 (Linux; Android 10; ZorblatBot/2) $ Chrome/120.0.0.0 Mobile Safari/537.36",
        "Mozilla/5.0 (iPhone; CPU iPhone OS 17_1 like Mac OS X) $ Mobile/15E148 +https://zorblat.example/",
    ] {
        let found = labels(&proxy, &from(&agent.replace('$', WEBKIT)));
        assert!(
            found.ends_with("SignalNonBrowserUserAgent"),
            "{agent}: {found}"
        );
    }
}

#[test]
fn no_user_agent_traps() {
    let proxy = Proxy::start(acl::of([group(json!({}))]));
    let mut random = Random::new(1);
    let pieces: [&[u8]; 12] = [
        b"Mozilla/5.0 (",
        b"Android",
        b") AppleWebKit",
        b"Build/",
        b"compatible;",
        b"like ",
        b"Googlebot",
        b"cubot",
        b".",
        b"@",
        b"\xFF\xC3",
        b" ",
    ];
    for _ in 0..2000 {
        let agent = (0..random.below(200)).flat_map(|_| *random.pick(&pieces));
        let request = Request::get("/").header("user-agent", agent.copied().collect::<Vec<_>>());
        assert!([200, 403, 429].contains(&proxy.send(&request).status));
    }
}

#[test]
fn a_browser_costs_no_host_call_beyond_its_headers() {
    let calls = |rule| {
        let proxy = Proxy::builder(acl::of([rule])).workers(1).start();
        assert!(proxy.send(&from(CHROME)).passed());
        proxy.host_calls_during(|| drop(proxy.send(&from(CHROME))))
    };
    let reading_a_header = acl::rule("header", acl::header_is("x-absent", "1"), acl::block());
    assert_eq!(calls(group(json!({}))), calls(reading_a_header));
}
