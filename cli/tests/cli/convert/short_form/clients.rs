//! `bots` in a real Envoy, with the real git as its client and behind it.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use ratewall_testkit::Seen;

use super::*;

/// Without the user's configuration, which may name a proxy.
fn git(folder: &Path, arguments: &[&str], input: &[u8]) -> Output {
    let mut child = Command::new("git")
        .args(["-c", "user.name=test", "-c", "user.email=test@example.com"])
        .args(arguments)
        .current_dir(folder)
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
        .envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_TERMINAL_PROMPT", "0")])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("git is installed");
    child.stdin.take().unwrap().write_all(input).unwrap();
    child.wait_with_output().unwrap()
}

/// Git's smart protocol, for the repository `origin.git` in this folder.
fn serve(folder: &Path, request: &Seen) -> Response {
    let is_push = request.path.ends_with("receive-pack");
    let service = if is_push {
        "receive-pack"
    } else {
        "upload-pack"
    };
    let mut arguments = vec![service, "--stateless-rpc", "origin.git"];
    let (mut body, mut kind) = (Vec::new(), "result");
    if request.method == "GET" {
        let banner = format!("# service=git-{service}\n");
        body = format!("{:04x}{banner}0000", banner.len() + 4).into();
        kind = "advertisement";
        arguments.insert(1, "--advertise-refs");
    }
    body.extend(git(folder, &arguments, &request.body).stdout);
    Response::new(200, body).with_header(
        "content-type",
        format!("application/x-git-{service}-{kind}"),
    )
}

#[test]
fn git_pushes_and_clones_by_default_and_is_refused_if_it_is_not_allowed() {
    let folder = Folder::new();
    let (here, served) = (folder.path(""), folder.path(""));
    let succeeds = |arguments: &[&str]| {
        let output = git(&here, arguments, b"");
        assert!(output.status.success(), "{arguments:?}: {output:?}");
        output.stdout
    };
    succeeds(&["init", "--bare", "-b", "main", "origin.git"]);
    succeeds(&["init", "-b", "main", "work"]);
    succeeds(&["-C", "work", "commit", "--allow-empty", "-m", "first"]);

    let origin = move |request: &Seen| serve(&served, request);
    let envoy = Envoy::builder(convert("bots: targeted").json())
        .origin(origin)
        .start();
    let url = format!("http://127.0.0.1:{}/origin.git", envoy.port());
    succeeds(&["-C", "work", "push", &url, "main"]);
    for copy in ["a", "b", "c"] {
        succeeds(&["clone", &url, copy]);
        assert_eq!(succeeds(&["-C", copy, "log", "--format=%s"]), b"first\n");
    }

    let strict = Envoy::start(convert("bots: {allow: []}").json());
    let url = format!("http://127.0.0.1:{}/origin.git", strict.port());
    let refusal = git(&here, &["clone", &url, "d"], b"");
    assert!(
        String::from_utf8_lossy(&refusal.stderr).contains("403"),
        "{refusal:?}"
    );
}
