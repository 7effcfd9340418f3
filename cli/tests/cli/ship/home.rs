//! Runs the program as a user with a home folder of their own.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use ratewall_testkit::envoy::native;
use tempfile::TempDir;

/// A user's folder, away from the checkout. The program's own files go into it too.
pub struct Home(TempDir);

impl Home {
    pub fn with(name: &str, content: impl ToString) -> Home {
        let home = Home(TempDir::new().unwrap());
        fs::create_dir(home.path("tmp")).unwrap();
        home.write(name, content);
        home
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl ToString) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content.to_string()).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let is_native = native::is_everywhere() && arguments.starts_with("run ");
        // At the front, since the last argument may wait for its value.
        let arguments = &arguments.replacen("run ", "run --native ", is_native.into());
        let mut command = Command::new(env!("CARGO_BIN_EXE_ratewall"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.0)
            .env("XDG_DATA_HOME", self.path("data"))
            .env("XDG_STATE_HOME", self.path("state"))
            .env_remove("RUNTIME_DIRECTORY")
            .env("TMPDIR", self.path("tmp"));
        if is_native {
            command.env("RATEWALL_LIBRARY", native::library_path());
        }
        command
    }

    /// Returns standard output and standard error.
    #[track_caller]
    pub fn exits(&self, status: i32, arguments: &str) -> (String, String) {
        exits(status, self.command(arguments).output().unwrap())
    }
}

#[track_caller]
pub fn exits(status: i32, output: Output) -> (String, String) {
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    (stdout, stderr)
}

#[track_caller]
pub fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
