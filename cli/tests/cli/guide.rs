//! Follows `docs/guide.md`, with the commands, files and output that the page itself shows.

use std::env;
use std::path::Path;
use std::process::Command;

use ratewall_testkit::envoy::program;
use ratewall_testkit::{Origin, prelude::*};

use crate::ship::home::{Home, assert_says, exits};
use crate::ship::running::Running;
use crate::suggest::Log;

const GUIDE: &str = include_str!("../../../docs/guide.md");
/// That step needs root and systemd.
const LAST_STEP: &str = "## 8. Make it a service";
const SITE: &str = "127.0.0.1:3000";
const PROXY: &str = "127.0.0.1:8080";

/// The code blocks in this language.
fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    let (steps, _) = GUIDE.split_once(LAST_STEP).unwrap();
    let fenced = steps.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// A block's commands, each with what the page says that it prints.
fn commands(block: &str) -> Vec<(String, &str)> {
    let mut commands: Vec<(String, &str)> = Vec::new();
    let mut is_in_file = false;
    for line in block.lines() {
        match (commands.last_mut(), line.strip_prefix("# ")) {
            (Some((command, _)), _) if is_in_file => *command += &format!("\n{line}"),
            (Some((_, prints)), Some(text)) => *prints = text,
            _ => commands.push((line.into(), "")),
        }
        is_in_file = line.ends_with("<<'END'") || is_in_file && line != "END";
    }
    commands
}

/// Runs a command as the user of that home would, and returns its standard output.
fn shell(home: &Home, script: &str) -> String {
    let ratewall = home.command("");
    let folder = Path::new(ratewall.get_program()).parent().unwrap();
    let mut command = Command::new("sh");
    for (name, value) in ratewall.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
    command.env("PATH", path).env("no_proxy", "*");
    command.args(["-ec", script]).current_dir(home.path(""));
    exits(0, command.output().unwrap()).0
}

#[test]
fn the_guide_takes_a_site_from_its_log_to_enforcement() {
    let origin = Origin::start(|_| Response::new(200, "Wrong password."));
    let home = Home::with("access.log", Log::with_login("/login", 200, 303).text());
    let [suggested, tests] = Vec::from_iter(blocks("yaml")).try_into().unwrap();
    home.write("tests.yaml", tests);

    let mut proxy: Option<Running> = None;
    for (command, prints) in blocks("sh").flat_map(commands) {
        let port = proxy.as_ref().map_or(0, |proxy| proxy.port);
        let command = command
            .replace(SITE, &format!("127.0.0.1:{}", origin.port()))
            .replace(PROXY, &format!("127.0.0.1:{port}"));
        if let Some(arguments) = command.strip_prefix("ratewall run ") {
            let mut run = home.command(&format!("run {arguments}"));
            proxy = Some(Running::start(&home, run.arg("--envoy").arg(program())));
        } else if command.starts_with("sed ") {
            let edit = || drop(shell(&home, &command));
            assert_says(&proxy.as_ref().unwrap().after(edit), "Applied");
        } else {
            assert_says(&shell(&home, &command), prints);
        }
    }

    let rules = home.read("rules.yaml");
    suggested.lines().for_each(|line| assert_says(&rules, line));
    assert_eq!(
        origin.request_count(),
        12 + 10,
        "all in shadow, then the limit"
    );
}
