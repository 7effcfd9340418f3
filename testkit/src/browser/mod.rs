//! Real browsers: [`Driven`] is one of three, and the others are Chromium.
//!
//! Chromium resolves names under `.test` and `.localhost` to 127.0.0.1, and no other names.
//!
//! A page under `.test` behaves like a site on plain HTTP. One under `.localhost` is a secure context,
//! like a site on HTTPS.

mod devtools;
mod driven;
mod marionette;
mod tab;
mod window;

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::json;
use tempfile::TempDir;

use devtools::DevTools;
pub use driven::{Driven, Engine};
pub use tab::Tab;
pub use window::Window;

/// Headless Chromium, driven over its DevTools pipe.
pub struct Browser {
    devtools: DevTools,
    _process: ProcessGroup,
    _profile: TempDir,
}

impl Browser {
    /// Starts it with a new profile.
    pub fn start() -> Browser {
        Browser::start_with(&[], "{}")
    }

    /// Starts it with extra flags. `preferences` is the JSON of the profile's `Preferences` file.
    pub fn start_with(flags: &[&str], preferences: &str) -> Browser {
        let profile = TempDir::new().unwrap();
        std::fs::create_dir(profile.path().join("Default")).unwrap();
        std::fs::write(profile.path().join("Default/Preferences"), preferences).unwrap();
        // Chromium wants the pipe on descriptors 3 and 4, which a shell can arrange without unsafe code.
        let mut process = ProcessGroup::spawn(
            Command::new("sh")
                .args([
                    "-c",
                    r#"exec "$@" 3<&0 4>&1 </dev/null >/dev/null"#,
                    "sh",
                    &program(),
                ])
                .args(["--headless", "--remote-debugging-pipe"])
                .args(common_flags(profile.path()))
                .args(flags)
                .arg("about:blank")
                .stdin(Stdio::piped())
                .stdout(Stdio::piped()),
        );
        Browser {
            devtools: DevTools::new(
                process.0.stdin.take().unwrap(),
                process.0.stdout.take().unwrap(),
            ),
            _process: process,
            _profile: profile,
        }
    }

    /// A blank tab, which shares cookies with the others.
    pub fn tab(&self) -> Tab<'_> {
        Tab::open(&self.devtools)
    }

    /// Opens a URL in a new tab, as if it were typed.
    pub fn visit(&self, url: &str) -> Tab<'_> {
        let tab = self.tab();
        tab.go(url);
        tab
    }

    /// All cookies, as DevTools describes them: `name`, `value`, `domain` and so on.
    pub fn cookies(&self) -> Vec<serde_json::Value> {
        let reply = self.devtools.call(None, "Storage.getCookies", json!({}));
        reply.unwrap()["cookies"].as_array().unwrap().clone()
    }

    /// Removes all cookies.
    pub fn clear_cookies(&self) {
        self.devtools
            .call(None, "Storage.clearCookies", json!({}))
            .unwrap();
    }
}

/// `RATEWALL_CHROMIUM`, or `chromium` on PATH.
fn program() -> String {
    std::env::var("RATEWALL_CHROMIUM").unwrap_or_else(|_| "chromium".into())
}

fn common_flags(profile: &Path) -> Vec<String> {
    let mut flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--disable-quic",
        "--disable-sync",
        "--host-resolver-rules=MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND",
        "--no-first-run",
        "--no-proxy-server",
        "--password-store=basic",
    ]
    .map(String::from)
    .to_vec();
    flags.push(format!("--user-data-dir={}", profile.display()));
    // Chromium does not start as root with its sandbox. We made the profile, so its owner is our user.
    if profile.metadata().unwrap().uid() == 0 {
        flags.push("--no-sandbox".into());
    }
    flags
}

/// A process in a group of its own, so that its children end with it.
struct ProcessGroup(Child);

impl ProcessGroup {
    fn spawn(command: &mut Command) -> ProcessGroup {
        let child = command.process_group(0).stderr(Stdio::null()).spawn();
        ProcessGroup(child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")))
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let stop = format!("kill -TERM -{}", self.0.id());
        let _ = Command::new("sh").args(["-c", &stop]).status();
        let _ = self.0.wait();
    }
}
