//! Chromium, Firefox or WebKit, behind the few WebDriver commands that all three have.

use std::cell::RefCell;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use base64::{Engine as _, engine::general_purpose::STANDARD};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::devtools::TIMEOUT;
use super::marionette::Marionette;
use super::window::{on_screen, screen};
use super::{ProcessGroup, common_flags};
use crate::{Connection, Request, free_port, millis, wait_until};

/// Which browser to start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    /// Through `chromedriver`.
    Chromium,
    /// `firefox-esr`.
    Firefox,
    /// WebKitGTK's MiniBrowser, through `WebKitWebDriver`.
    WebKit,
}

/// A browser with one window and a new profile. Its commands do not wait for a page to load.
pub struct Driven {
    transport: Transport,
    _browser: ProcessGroup,
    _screen: ProcessGroup,
    _home: TempDir,
}

enum Transport {
    Http { port: u16, session: String },
    Marionette(RefCell<Marionette>),
}

impl Driven {
    /// Starts it. Firefox and WebKit send all of their requests to the server on `port`, as their
    /// proxy, so that any name reaches that server and none reaches another.
    pub fn start(engine: Engine, port: u16) -> Driven {
        let (home, (screen, display)) = (TempDir::new().unwrap(), screen());
        let (folder, driver_port) = (home.path(), free_port());
        let mut command = Command::new(match engine {
            Engine::Chromium => "chromedriver",
            Engine::Firefox => "firefox-esr",
            Engine::WebKit => "WebKitWebDriver",
        });
        let mut wanted = json!({ "pageLoadStrategy": "none" });
        match engine {
            Engine::Chromium => {
                command.arg(format!("--port={driver_port}"));
                let mut arguments = common_flags(folder);
                arguments.push("--headless".into());
                wanted["goog:chromeOptions"] = json!({ "args": arguments });
            }
            Engine::Firefox => {
                write_firefox_preferences(folder, driver_port, port);
                command.args(["--marionette", "--profile"]).arg(folder);
            }
            Engine::WebKit => {
                command.arg(format!("--port={driver_port}"));
                let proxy = format!("127.0.0.1:{port}");
                wanted["proxy"] =
                    json!({ "proxyType": "manual", "httpProxy": proxy, "sslProxy": proxy });
            }
        }
        on_screen(&mut command, &display).env("HOME", folder);
        let browser = ProcessGroup::spawn(command.stdout(Stdio::null()));
        wait_until("the driver listens", || {
            Connection::try_to(driver_port).is_ok()
        });
        let transport = if engine == Engine::Firefox {
            let mut marionette = Marionette::connect(driver_port);
            marionette.call("NewSession", &wanted).unwrap();
            Transport::Marionette(marionette.into())
        } else {
            let capabilities = json!({ "capabilities": { "alwaysMatch": wanted } });
            let session = http(driver_port, "POST", "/session", &capabilities).unwrap();
            Transport::Http {
                port: driver_port,
                session: session["sessionId"].as_str().unwrap().into(),
            }
        };
        Driven {
            transport,
            _browser: browser,
            _screen: screen,
            _home: home,
        }
    }

    /// `route` is the command's method and path in HTTP, and `name` is Marionette's for it.
    fn call(&self, route: &str, name: &str, parameters: Value) -> Result<Value, Value> {
        match &self.transport {
            Transport::Marionette(marionette) => marionette.borrow_mut().call(name, &parameters),
            Transport::Http { port, session } => {
                let (method, path) = route.split_once(' ').unwrap();
                http(
                    *port,
                    method,
                    &format!("/session/{session}/{path}"),
                    &parameters,
                )
            }
        }
    }

    /// Navigates to a URL, as if it were typed.
    pub fn go(&self, url: &str) {
        self.call("POST url", "Navigate", json!({ "url": url }))
            .unwrap();
    }

    /// Presses the browser's own reload button.
    pub fn reload(&self) {
        self.call("POST refresh", "Refresh", json!({})).unwrap();
    }

    /// The value of an expression. It is null if that fails, as it can during a navigation.
    pub fn eval(&self, expression: &str) -> Value {
        let script = json!({ "script": format!("return ({expression})"), "args": [] });
        self.call("POST execute/sync", "ExecuteScript", script)
            .unwrap_or_default()
    }

    /// The visible text.
    pub fn text(&self) -> String {
        // Until a page is laid out, its innerText includes what is hidden.
        let text = self.eval("document.body.getClientRects().length && document.body.innerText");
        text.as_str().unwrap_or_default().into()
    }

    /// Waits until the visible text contains `text`.
    #[track_caller]
    pub fn wait_for_text(&self, text: &str) {
        self.wait_until(text, || self.text().contains(text));
    }

    /// Polls `condition`. On a timeout it panics, with `what` and the visible text.
    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl Fn() -> bool) {
        let deadline = Instant::now() + TIMEOUT;
        while !condition() {
            let has_time = Instant::now() < deadline;
            assert!(
                has_time,
                "waited for {what:?}; {} says {:?}",
                self.eval("location.href"),
                self.text()
            );
            std::thread::sleep(millis(100));
        }
    }

    /// Saves what the window shows, as a PNG file.
    pub fn save_screenshot(&self, path: &Path) {
        let shot = self.call("GET screenshot", "TakeScreenshot", json!({ "full": false }));
        fs::write(
            path,
            STANDARD.decode(shot.unwrap().as_str().unwrap()).unwrap(),
        )
        .unwrap();
    }
}

fn http(port: u16, method: &str, path: &str, parameters: &Value) -> Result<Value, Value> {
    let mut request = Request::new(method, path).host("127.0.0.1");
    if method == "POST" {
        let body = parameters.to_string();
        request = request
            .header("content-length", body.len().to_string())
            .body(body);
    }
    let response = Connection::to(port).send(&request);
    let value = response.json()["value"].take();
    if response.status == 200 {
        Ok(value)
    } else {
        Err(value)
    }
}

fn write_firefox_preferences(profile: &Path, marionette_port: u16, proxy_port: u16) {
    let preferences = [
        ("marionette.port", json!(marionette_port)),
        ("network.proxy.type", json!(1)),
        ("network.proxy.http", json!("127.0.0.1")),
        ("network.proxy.http_port", json!(proxy_port)),
        ("network.proxy.ssl", json!("127.0.0.1")),
        ("network.proxy.ssl_port", json!(proxy_port)),
        ("network.proxy.allow_bypass", json!(false)),
        ("network.proxy.failover_direct", json!(false)),
        ("network.captive-portal-service.enabled", json!(false)),
        ("network.connectivity-service.enabled", json!(false)),
        // Answers the question whether to send a form again, as a person would.
        ("dom.confirm_repost.testing.always_accept", json!(true)),
    ];
    let lines = preferences.map(|(name, value)| format!("user_pref({name:?}, {value});\n"));
    fs::write(profile.join("user.js"), lines.concat()).unwrap();
}
