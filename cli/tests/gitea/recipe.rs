//! The shipped recipe, in front of real Gitea.

use std::process::Command;

use ratewall_testkit::visitor::CHROME;

use super::home::exits;
use super::running::Running;
use super::server::{NEIGHBOUR, PASSWORD, USER};
use super::{GUESSER, Site};

const RECIPE: &str = include_str!("../../../examples/recipes/gitea.yaml");

/// The status that the login form gets, from the guesser's address.
fn post(site: &Site, run: &Running, user: &str, password: &str) -> String {
    let arguments = format!(
        "--disable --silent --noproxy * --ipv4 --output /dev/null --write-out %{{http_code}} --cacert {} --interface {GUESSER} \
         --data user_name={user}&password={password} https://localhost:{}/user/login --user-agent",
        site.certificates.path("ca.pem"),
        run.port
    );
    exits(
        0,
        Command::new("curl")
            .args(arguments.split(' '))
            .arg(CHROME)
            .output()
            .unwrap(),
    )
    .0
}

#[test]
fn the_recipe_stops_guessing_and_the_right_password_from_the_same_address_still_gets_in() {
    let site = Site::with(RECIPE);
    let run = site.run();
    let six = [1, 2, 3, 4, 5, 6].map(|number| format!("guess-{number}"));

    assert_eq!(post(&site, &run, USER, PASSWORD), "303");
    let guesses = six.each_ref().map(|guess| post(&site, &run, USER, guess));
    assert_eq!(guesses, ["200", "200", "200", "200", "200", "429"]);
    assert_eq!(post(&site, &run, NEIGHBOUR, PASSWORD), "303");

    let remote = format!(
        "https://{USER}:{PASSWORD}@localhost:{}/{USER}/big.git",
        run.port
    );
    site.git("init --initial-branch main ours");
    site.git("-C ours commit --allow-empty --message First");
    site.git(&format!("-C ours push {remote} main"));
    // git's requests come from this address too.
    let guesses = six
        .each_ref()
        .map(|guess| site.sign_in(&run, "127.0.0.1", guess));
    assert_eq!(guesses, ["401", "401", "401", "401", "401", "429"]);
    site.git(&format!("clone {remote} theirs"));
}
