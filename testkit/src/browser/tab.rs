//! One tab. Tests read its visible text and use the keyboard, as a person would.

use std::path::Path;
use std::time::{Duration, Instant};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::devtools::{DevTools, TIMEOUT};

/// A tab of a [`super::Browser`]. Dropping it closes it.
pub struct Tab<'a> {
    devtools: &'a DevTools,
    target: Value,
    session: String,
}

impl<'a> Tab<'a> {
    pub(super) fn open(devtools: &'a DevTools) -> Tab<'a> {
        let target = devtools.call(None, "Target.createTarget", json!({"url": "about:blank"}));
        let target = target.unwrap();
        let attach = json!({"targetId": target["targetId"], "flatten": true});
        let attached = devtools
            .call(None, "Target.attachToTarget", attach)
            .unwrap();
        let tab = Tab {
            devtools,
            target,
            session: attached["sessionId"].as_str().unwrap().into(),
        };
        for domain in ["Page", "Network", "Log"] {
            tab.call(&format!("{domain}.enable"), json!({}));
        }
        tab
    }

    /// Sends a DevTools command, and panics if it fails.
    pub fn call(&self, method: &str, params: Value) -> Value {
        let result = self.devtools.call(Some(&self.session), method, params);
        result.unwrap_or_else(|error| panic!("{method}: {error}"))
    }

    /// The parameters of each DevTools event of this name so far.
    pub fn events(&self, method: &str) -> Vec<Value> {
        self.devtools.events(&self.session, method)
    }

    /// Navigates to a URL, as if it were typed.
    pub fn go(&self, url: &str) {
        self.call("Page.navigate", json!({"url": url}));
    }

    /// Runs a script in each later page, before the page's own scripts.
    pub fn inject(&self, script: &str) {
        self.call(
            "Page.addScriptToEvaluateOnNewDocument",
            json!({"source": script}),
        );
    }

    /// The value of an expression, or of the promise that it gives.
    pub fn eval(&self, expression: &str) -> Value {
        self.try_eval(expression)
            .unwrap_or_else(|error| panic!("{expression}: {error}"))
    }

    fn try_eval(&self, expression: &str) -> Result<Value, Value> {
        let params = json!({"expression": expression, "returnByValue": true, "awaitPromise": true});
        let mut reply = self
            .devtools
            .call(Some(&self.session), "Runtime.evaluate", params)?;
        match reply["exceptionDetails"].take() {
            Value::Null => Ok(reply["result"]["value"].take()),
            exception => Err(exception),
        }
    }

    /// The visible text. It is empty during a navigation.
    pub fn text(&self) -> String {
        let text = self.try_eval("document.body.innerText").unwrap_or_default();
        text.as_str().unwrap_or_default().into()
    }

    /// The page's URL. It is empty during a navigation.
    pub fn url(&self) -> String {
        let url = self.try_eval("location.href").unwrap_or_default();
        url.as_str().unwrap_or_default().into()
    }

    /// Waits until the visible text contains `text`.
    pub fn wait_for_text(&self, text: &str) {
        self.wait_until(text, || self.text().contains(text));
    }

    /// Polls `condition`. On a timeout it panics, with `what`, the visible text and the requests so far.
    pub fn wait_until(&self, what: &str, condition: impl Fn() -> bool) {
        let deadline = Instant::now() + TIMEOUT;
        while !condition() {
            assert!(
                Instant::now() < deadline,
                "waited for {what:?}; the page says {:?}, after {:?}",
                self.text(),
                self.requests()
            );
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Types into whatever has the focus.
    pub fn type_text(&self, text: &str) {
        self.call("Input.insertText", json!({"text": text}));
    }

    /// Presses Enter on whatever has the focus.
    pub fn press_enter(&self) {
        self.press("Enter", 13, "\r");
    }

    /// Presses Tab until the focus is on the control with this text.
    pub fn tab_to(&self, label: &str) {
        for _ in 0..20 {
            if self.eval("document.querySelector(':focus')?.innerText") == label {
                return;
            }
            self.press("Tab", 9, "");
        }
        panic!("the keyboard does not reach {label:?}");
    }

    fn press(&self, key: &str, code: u8, text: &str) {
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text});
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Writes four files, such as `STEM.phone-dark.png`: for a desktop and a phone, light and dark.
    pub fn save_screenshots(&self, stem: &Path) {
        for (device, width, height) in [("desktop", 1024, 640), ("phone", 340, 640)] {
            let screen = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600});
            self.call("Emulation.setDeviceMetricsOverride", screen);
            for scheme in ["dark", "light"] {
                let features = json!([{"name": "prefers-color-scheme", "value": scheme}]);
                self.call("Emulation.setEmulatedMedia", json!({"features": features}));
                let shot = self.call("Page.captureScreenshot", json!({}));
                let png = STANDARD.decode(shot["data"].as_str().unwrap()).unwrap();
                std::fs::write(stem.with_extension(format!("{device}-{scheme}.png")), png).unwrap();
            }
        }
    }

    /// The method and URL of each request so far.
    pub fn requests(&self) -> Vec<String> {
        let events = self.events("Network.requestWillBeSent");
        let line = |event: &Value| {
            let part = |name: &str| {
                event["request"][name]
                    .as_str()
                    .unwrap_or_default()
                    .to_owned()
            };
            format!("{} {}", part("method"), part("url"))
        };
        events.iter().map(line).collect()
    }
}

impl Drop for Tab<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = self
                .devtools
                .call(None, "Target.closeTarget", self.target.take());
        }
    }
}
