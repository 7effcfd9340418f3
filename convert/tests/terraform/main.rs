//! Compares ratewall with the real OpenTofu. `make test-terraform` runs these tests.

mod expressions;
mod generator;
mod plan;

use std::fs;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// A root module in a folder of its own.
struct Project(TempDir);

impl Project {
    fn new(main: &str) -> Project {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("main.tf"), main).unwrap();
        Project(folder)
    }

    /// Runs OpenTofu with none of the user's settings or credentials, and returns what it prints.
    fn tofu(&self, arguments: &[&str], input: &str) -> String {
        let (folder, stdin) = (self.0.path(), self.0.path().join(".stdin"));
        fs::write(&stdin, input).unwrap();
        let output = Command::new(variable("RATEWALL_TEST_TOFU"))
            .args(arguments)
            .current_dir(folder)
            .env_clear()
            .env("HOME", folder)
            .env("CHECKPOINT_DISABLE", "1")
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .stdin(Stdio::from(fs::File::open(stdin).unwrap()))
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "tofu {arguments:?}: {errors}");
        String::from_utf8(output.stdout).unwrap()
    }
}

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run scripts/test-terraform"))
}
