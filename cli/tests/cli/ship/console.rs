//! `ratewall console` in Chromium, in front of a real `ratewall run`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use ratewall_testkit::browser::{Browser, Tab};
use ratewall_testkit::{Connection, Origin, prelude::*};

use super::on_call::{rules, start};
use super::{Home, assert_says};

struct Console {
    child: Child,
    url: String,
}

impl Console {
    fn start(home: &Home) -> Console {
        let mut child = home
            .command("console")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let url = lines.next().unwrap().unwrap();
        Console { child, url }
    }

    fn admits_only_its_own_page(&self) {
        let (host, secret) = self.url["http://".len()..].split_once('/').unwrap();
        let port = host.rsplit_once(':').unwrap().1.parse().unwrap();
        let send = |request: Request| Connection::to(port).send(&request);
        let page = || Request::get(format!("/{secret}"));
        let served = send(page().host(host));
        assert_says(
            served.header("content-security-policy").unwrap(),
            "default-src 'none'",
        );
        let ban = json!({ "action": "ban", "range": "192.0.2.1", "length": "1h", "reason": "" });
        let post = |path: &str| Request::post(path).host(host).body(ban.to_string());
        let api = format!("/{secret}api");
        for request in [
            Request::get("/").host(host),
            page().host(&format!("other.test:{port}")),
            post(&api),
            post(&api).header("origin", "http://other.test"),
            post("/wrong/api").header("origin", format!("http://{host}")),
        ] {
            assert_eq!(send(request).status, 403);
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

fn text_of(tab: &Tab, selector: &str) -> String {
    let text = tab.eval(&format!("document.querySelector('{selector}')?.innerText"));
    text.as_str().unwrap_or_default().into()
}

fn wait_for(tab: &Tab, selector: &str, text: &str) {
    tab.wait_until(text, || text_of(tab, selector).contains(text));
}

fn press(tab: &Tab, label: &str) {
    tab.tab_to(label);
    tab.press_enter();
}

#[test]
fn an_operator_finds_releases_and_bans_a_client_by_keyboard() {
    let origin = Origin::start(|_| Response::new(200, ""));
    let home = Home::with("rules.json", rules());
    let run = start(&home, &origin);
    let markup = "<img src=x onerror=alert(1)>\u{202e}";
    let login = Request::get("/login")
        .client("203.0.113.7")
        .header("user-agent", markup);
    assert_eq!(run.statuses(&login, 3), [200, 200, 403]);
    assert_says(
        &home.exits(2, "console --listen 0.0.0.0:0").1,
        "only on loopback",
    );
    let console = Console::start(&home);
    console.admits_only_its_own_page();

    let browser = Browser::start();
    // The tests' Chromium reaches loopback only by name.
    let url = console.url.replace("127.0.0.1", "localhost");
    let tab = browser.visit(&url);
    tab.wait_for_text(r"<img src=x onerror=alert(1)>\u{202e}");
    assert_eq!(tab.eval("document.images.length"), 0);
    assert_says(&text_of(&tab, "#charts"), "3 requests, 1 refused");
    wait_for(&tab, "#limited", "limited by login, limit 2");

    tab.eval("document.getElementById('subject').focus()");
    tab.type_text("203.0.113.7");
    tab.press_enter();
    wait_for(&tab, "#why", "by the rule login");

    // A heavier client comes while the pointer is on the first row, and then the keyboard.
    let mut place = tab.eval(
        "{ const row = document.querySelector('#ip tbody tr'); row.scrollIntoView();
           const { x, y } = row.getBoundingClientRect(); ({ type: 'mouseMoved', x: x + 9, y: y + 9 }) }",
    );
    tab.call("Input.dispatchMouseEvent", place.clone());
    let other = Request::get("/").client("192.0.2.1");
    assert_eq!(run.statuses(&other, 9), [200; 9]);
    wait_for(&tab, "#ip", "order paused");
    assert_says(&text_of(&tab, "tbody tr:hover"), "203.0.113.7");
    tab.tab_to("Ban");
    place["x"] = 1.into();
    tab.call("Input.dispatchMouseEvent", place);
    wait_for(&tab, "#network", "192.0.2.0/24");
    assert_says(&text_of(&tab, "#ip tbody tr:focus-within"), "203.0.113.7");

    let from_it = Request::get("/").client("203.0.113.7");
    tab.press_enter();
    wait_for(&tab, "dialog[open]", "Ban these addresses?");
    assert_eq!(run.status(&from_it), 200);
    press(&tab, "Ban now");
    wait_for(&tab, "#bans", "203.0.113.7");
    assert_eq!(run.status(&from_it), 403);

    let phone = json!({ "width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": true });
    tab.call("Emulation.setDeviceMetricsOverride", phone);
    assert_eq!(tab.eval("document.documentElement.scrollWidth"), 320);

    press(&tab, "Lift");
    press(&tab, "Lift the ban");
    wait_for(&tab, "#bans", "none");
    assert_eq!([&from_it, &login].map(|it| run.status(it)), [200, 403]);
    tab.eval("document.querySelector('#limited button').focus()");
    tab.press_enter();
    press(&tab, "Release");
    wait_for(&tab, "#limited", "none");
    assert_eq!(run.status(&login), 200);

    let is_own = |request: &String| request.contains(&url) || request.contains(" data:");
    assert!(tab.requests().iter().all(is_own), "{:?}", tab.requests());
    assert_eq!(tab.events("Log.entryAdded"), [] as [Value; 0]);
}
