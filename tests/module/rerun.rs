//! Runs some of this program's tests again, on another module or as another host.

use std::ffi::OsStr;
use std::process::Command;

/// The tests of exact counting, which need no optional feature of the module.
pub const COUNTING: [&str; 7] = [
    "accuracy::limits_up_to_100_are_exact",
    "accuracy::limits_up_to_1000",
    "windows::",
    "tiers::",
    "workers::two_workers_that_race",
    "workers::workers_that_race",
    "workers::a_flood_refused_by_workers",
];

/// Runs the tests whose names start with one of `prefixes`, with a variable set for the testkit.
#[track_caller]
pub fn with_variable(name: &str, value: impl AsRef<OsStr>, prefixes: &[&str]) {
    let run = |arguments: &[&str]| {
        let mut program = Command::new(std::env::current_exe().unwrap());
        let output = program.args(arguments).env(name, &value).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout).into_owned();
        assert!(output.status.success(), "{text}");
        text
    };
    let list = run(&["--list"]);
    let mut arguments = vec!["--exact"];
    for prefix in prefixes {
        let tests = list.lines().filter_map(|line| line.strip_suffix(": test"));
        let before = arguments.len();
        arguments.extend(tests.filter(|test| test.starts_with(prefix)));
        assert!(
            arguments.len() > before,
            "no test's name starts with {prefix}"
        );
    }
    let report = run(&arguments);
    let expected = format!("{} passed", arguments.len() - 1);
    assert!(report.contains(&expected), "{report}");
}
