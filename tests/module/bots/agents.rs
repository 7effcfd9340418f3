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
        assert!([200, 403].contains(&proxy.send(&request).status));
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
