//! Chromium in a real window, on a virtual screen of its own.

use std::io::{BufRead, BufReader, Lines};
use std::process::{ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{ProcessGroup, common_flags, program};
use crate::{Connection, Request};

/// A browser window with no DevTools connection. Tests watch what reaches the origin.
pub struct Window {
    _browser: ProcessGroup,
    _driver_output: Option<Lines<BufReader<ChildStdout>>>,
    _screen: ProcessGroup,
    _profile: TempDir,
}

impl Window {
    /// Opens a URL as a person would, with no automation.
    pub fn undriven(url: &str) -> Window {
        let (profile, (screen, display)) = (TempDir::new().unwrap(), screen());
        let mut command = Command::new(program());
        command.args(common_flags(profile.path())).arg(url);
        Window {
            _browser: ProcessGroup::spawn(on_screen(&mut command, &display).stdout(Stdio::null())),
            _driver_output: None,
            _screen: screen,
            _profile: profile,
        }
    }

    /// Opens a URL through chromedriver, with these extra flags.
    pub fn under_webdriver(url: &str, flags: &[&str]) -> Window {
        let (profile, (screen, display)) = (TempDir::new().unwrap(), screen());
        let mut command = Command::new("chromedriver");
        let mut driver = ProcessGroup::spawn(
            on_screen(&mut command, &display)
                .arg("--port=0")
                .stdout(Stdio::piped()),
        );
        let mut output = BufReader::new(driver.0.stdout.take().unwrap()).lines();
        let port = output.by_ref().map_while(Result::ok).find_map(|line| {
            line.split_once("successfully on port ")?
                .1
                .trim_end_matches('.')
                .parse()
                .ok()
        });
        let post = |path: &str, body: Value| {
            let request = Request::post(path).host("127.0.0.1").body(body.to_string());
            let response = Connection::to(port.expect("chromedriver did not start")).send(&request);
            assert_eq!(response.status, 200, "{response:?}");
            response.json()
        };
        let mut arguments = common_flags(profile.path());
        arguments.extend(flags.iter().map(ToString::to_string));
        let wanted =
            json!({ "pageLoadStrategy": "none", "goog:chromeOptions": { "args": arguments } });
        let session = post(
            "/session",
            json!({ "capabilities": { "alwaysMatch": wanted } }),
        );
        let session = session["value"]["sessionId"].as_str().unwrap();
        post(&format!("/session/{session}/url"), json!({ "url": url }));
        Window {
            _browser: driver,
            _driver_output: Some(output),
            _screen: screen,
            _profile: profile,
        }
    }
}

/// Xvfb picks a free display, and prints its number when it is ready.
pub(super) fn screen() -> (ProcessGroup, String) {
    let arguments = [
        "-displayfd",
        "1",
        "-nolisten",
        "tcp",
        "-screen",
        "0",
        "1280x800x24",
    ];
    let mut screen =
        ProcessGroup::spawn(Command::new("Xvfb").args(arguments).stdout(Stdio::piped()));
    let mut number = String::new();
    BufReader::new(screen.0.stdout.as_mut().unwrap())
        .read_line(&mut number)
        .unwrap();
    (screen, format!(":{}", number.trim()))
}

pub(super) fn on_screen<'a>(command: &'a mut Command, display: &str) -> &'a mut Command {
    command
        .env("DISPLAY", display)
        .env_remove("WAYLAND_DISPLAY")
        .env_remove("XDG_SESSION_TYPE")
}
