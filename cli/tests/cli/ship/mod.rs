//! `ratewall run`, `ratewall render`, the OCI image, the examples and the build scripts.

mod all_examples;
mod counting_examples;
mod envoy_gateway;
mod examples;
mod install;
mod istio;
mod kubernetes;
mod proxies;
mod render;
mod run;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use ratewall_testkit::prelude::*;
use tempfile::TempDir;

/// A user's folder, away from the checkout. The program's own files go into it too.
struct Home(TempDir);

impl Home {
    fn with(name: &str, content: impl ToString) -> Home {
        let home = Home(TempDir::new().unwrap());
        fs::create_dir(home.path("tmp")).unwrap();
        home.write(name, content);
        home
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl ToString) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content.to_string()).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split at spaces.
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ratewall"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.0)
            .env("XDG_DATA_HOME", self.path("data"))
            .env("TMPDIR", self.path("tmp"));
        command
    }

    /// Returns standard output and standard error.
    #[track_caller]
    fn exits(&self, status: i32, arguments: &str) -> (String, String) {
        exits(status, self.command(arguments).output().unwrap())
    }
}

#[track_caller]
fn exits(status: i32, output: Output) -> (String, String) {
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    (stdout, stderr)
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// A rule that lets an address make `limit` requests under `/name`.
fn limit_on(name: &str, limit: u64) -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
    acl::rule(name, acl::rate(limit, 3600, scope), acl::block())
}

fn with_settings(rule: Value, settings: Value) -> Value {
    acl::with(acl::of([rule]), json!({ "Settings": settings }))
}

const SECRET: &str = "a secret of more than thirty-two bytes";
