//! Real Gitea and real git, with `ratewall run` between them as the site's only server.
//! `make test-gitea` runs this.

#[expect(dead_code, reason = "the other test program uses the rest")]
#[path = "../cli/ship/home.rs"]
mod home;
mod recipe;
#[expect(dead_code, reason = "the other test program uses the rest")]
#[path = "../cli/ship/running.rs"]
mod running;
mod server;

use std::fs::{self, File};
use std::io::{self, Read};
use std::process::Command;

use ratewall_testkit::envoy::program;
use ratewall_testkit::fleet::Certificates;
use ratewall_testkit::wait_until;

use home::{Home, assert_says, exits};
use running::Running;
use server::{Gitea, PASSWORD, USER};

const PUSHED_BYTES: u64 = 200_000_000;
const GUESSER: &str = "127.0.0.2";
const RULES: &str = r#"
limits:
  - name: guesses
    when: {header: {authorization: "Basic *"}}
    by: ip
    failures: 401
    limit: 5/hour
    ban: {for: 1h}
  - {name: all, by: ip, limit: 1000/minute}
"#;

struct Site {
    gitea: Gitea,
    home: Home,
    certificates: Certificates,
}

impl Site {
    fn with(rules: &str) -> Site {
        Site {
            gitea: Gitea::start(),
            home: Home::with("rules.yaml", rules),
            certificates: Certificates::for_names("DNS:localhost"),
        }
    }

    fn run(&self) -> Running<'_> {
        let mut command = self.home.command(&format!(
            "run rules.yaml --upstream localhost=unix:{} --tls-cert {} --tls-key {} --access-log access.log --envoy",
            self.gitea.socket().display(),
            self.certificates.path("cert.pem"),
            self.certificates.path("key.pem")
        ));
        Running::start(&self.home, command.arg(program()))
    }

    /// Its standard output. No setting of the machine's or the user's applies.
    #[track_caller]
    fn git(&self, arguments: &str) -> String {
        let mut git = Command::new("git");
        git.args([
            "-c",
            "user.name=Ann",
            "-c",
            "user.email=ann@example.com",
            "-c",
            "core.compression=0",
        ])
        .args(arguments.split(' '))
        .current_dir(self.home.path(""))
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .env("GIT_CONFIG_NOSYSTEM", "1")
        .env("GIT_TERMINAL_PROMPT", "0")
        .env("GIT_SSL_CAINFO", self.certificates.path("ca.pem"));
        exits(0, git.output().unwrap()).0
    }

    /// The status that the first request of a clone gets.
    fn sign_in(&self, run: &Running, from: &str, password: &str) -> String {
        let arguments = format!(
            "--disable --silent --noproxy * --ipv4 --output /dev/null --write-out %{{http_code}} --cacert {} --interface {from} \
             --user-agent git/2.47.0 --user {USER}:{password} https://localhost:{}/{USER}/big.git/info/refs?service=git-upload-pack",
            self.certificates.path("ca.pem"),
            run.port
        );
        exits(
            0,
            Command::new("curl")
                .args(arguments.split(' '))
                .output()
                .unwrap(),
        )
        .0
    }
}

#[test]
fn gitea_takes_a_large_push_and_a_clone_over_tls_and_a_guesser_stays_banned_after_a_kill() {
    let site = Site::with(RULES);
    let run = site.run();
    let remote = format!(
        "https://{USER}:{PASSWORD}@localhost:{}/{USER}/big.git",
        run.port
    );

    site.git("init --initial-branch main ours");
    let mut random = File::open("/dev/urandom").unwrap().take(PUSHED_BYTES);
    io::copy(
        &mut random,
        &mut File::create(site.home.path("ours/big")).unwrap(),
    )
    .unwrap();
    site.git("-C ours add big");
    site.git("-C ours commit --message Big");
    site.git(&format!("-C ours push {remote} main"));
    site.git(&format!("clone {remote} theirs"));
    assert_eq!(
        site.git("-C theirs rev-parse HEAD"),
        site.git("-C ours rev-parse HEAD")
    );
    assert_eq!(
        fs::metadata(site.home.path("theirs/big")).unwrap().len(),
        PUSHED_BYTES
    );

    let guesses =
        [1, 2, 3, 4, 5, 6].map(|number| site.sign_in(&run, GUESSER, &format!("guess-{number}")));
    assert_eq!(guesses, ["401", "401", "401", "401", "401", "429"]);
    assert_eq!(site.sign_in(&run, GUESSER, "guess-7"), "429");
    // Gitea has accepted these credentials for the push, so the ban spares them.
    assert_eq!(site.sign_in(&run, GUESSER, PASSWORD), "200");
    assert_eq!(site.sign_in(&run, "127.0.0.1", PASSWORD), "200");
    assert_says(&site.gitea.log(), GUESSER);

    wait_until("the refusals are logged", || {
        site.home
            .read("access.log")
            .matches(r#""status":429"#)
            .count()
            == 2
    });
    assert!(!site.home.read("access.log").contains(PASSWORD));

    // A `kill -9` may lose this much. Dropping it is that kill.
    std::thread::sleep(std::time::Duration::from_secs(10));
    drop(run);
    let run = site.run();
    assert_eq!(site.sign_in(&run, GUESSER, "guess-8"), "429");
    assert_eq!(site.sign_in(&run, "127.0.0.1", PASSWORD), "200");
}
