//! `--state`: what outlives a stop and a `kill -9`.

use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Stdio;

use ratewall_testkit::visitor::Visitor;

use super::*;

fn banning() -> Value {
    acl::with(limit_on("login", 2), json!({ "BanSec": 3600 }))
}

/// On loopback, `run` takes the client from X-Forwarded-For.
fn login(client: u32) -> Request {
    Request::get("/login").client(address(client))
}

fn stop(mut run: Running) {
    run.signal("TERM");
    assert!(run.child.wait().unwrap().success());
}

fn mode(path: &PathBuf) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn by_default_counts_bans_and_tokens_outlive_a_stop_in_files_that_only_the_user_can_read() {
    let origin = Origin::start(|_| Response::new(200, ""));
    let gate = acl::rule(
        "shop",
        acl::path_starts_with("/shop"),
        json!({ "Challenge": {} }),
    );
    let settings = json!({ "Settings": { "Challenge": { "Difficulty": 8 } } });
    let home = Home::with(
        "rules.json",
        acl::with(acl::of([banning(), gate]), settings),
    );
    // The access log uses the hash key, which is part of the state.
    let upstream = format!(
        "--upstream http://127.0.0.1:{} --access-log access.log",
        origin.port()
    );
    let run = Running::start(&home, &mut command(&home, &upstream));
    let visitor = Visitor::default().solved(&run);
    assert_eq!(run.statuses(&login(1), 3), [200, 200, 403]);
    assert_eq!(run.status(&login(2)), 200);
    // The commands find the only `run`, and the public listener has no admin routes.
    assert_says(
        &home.exits(0, "ban --rule login --for 1h 10.0.0.3").0,
        "Banned",
    );
    assert_eq!(run.status(&Request::get("/.ratewall/admin/rules")), 404);
    assert!(!run.said().contains("warning"), "{}", run.said());
    stop(run);
    assert_says(&home.exits(1, "keys").1, "found no `ratewall run`");

    let mut folders = fs::read_dir(home.path("state/ratewall")).unwrap();
    let folder = folders.next().unwrap().unwrap().path();
    assert_eq!(mode(&folder), 0o700);
    for file in fs::read_dir(&folder).unwrap() {
        assert_eq!(mode(&file.unwrap().path()), 0o600);
    }

    let run = Running::start(&home, &mut command(&home, &upstream));
    assert_eq!(
        [1, 3, 2, 2].map(|it| run.status(&login(it))),
        [403, 403, 200, 403]
    );
    assert_eq!(run.status(&visitor.get("/shop")), 200);
    let listing = home
        .exits(0, &format!("keys --state {}", folder.display()))
        .0;
    assert_eq!(listing.matches("banned").count(), 3, "{listing}");
}

#[test]
fn a_damaged_file_is_set_aside_and_a_second_run_keeps_its_counts_in_memory() {
    let home = Home::with("rules.json", acl::of([banning()]));
    let damaged = [b"ratewall state\n\x01", &[0; 50][..]].concat();
    home.write("kept/secrets.json", "{");
    fs::write(home.path("kept/counts"), &damaged).unwrap();
    let upstream = format!("--upstream http://127.0.0.1:{}", echo_origin());
    let arguments = format!("{upstream} --state {}", home.path("kept").display());
    let first = Running::start(&home, &mut command(&home, &arguments));
    assert_says(
        &first.said(),
        "counts: it is damaged or cut short. It has been set aside as",
    );
    assert_eq!(
        fs::read(home.path("kept/counts.damaged-1")).unwrap(),
        damaged
    );
    assert_eq!(home.read("kept/secrets.json.damaged-1"), "{");
    assert_eq!(first.statuses(&login(1), 3), [200, 200, 403]);

    let other_home = Home::with("rules.json", acl::of([banning()]));
    let second = Running::start(&other_home, &mut command(&other_home, &arguments));
    assert_says(&second.said(), "another `ratewall run` has locked");
    assert_eq!(second.statuses(&login(1), 3), [200, 200, 403]);

    let refusal = home
        .exits(
            1,
            &format!("run rules.json {upstream} --state rules.json/state"),
        )
        .1;
    assert_says(&refusal, "--state: cannot keep state in rules.json/state");
}

#[test]
fn whenever_it_is_killed_no_saved_ban_is_lost_and_no_file_is_damaged() {
    let home = Home::with("rules.json", acl::of([banning()]));
    let arguments = format!("--upstream http://127.0.0.1:{} --state kept", echo_origin());
    let is_saved = |client: u32| {
        let octets = address(client).parse::<Ipv4Addr>().unwrap().octets();
        let key = [&b"a\x05\x20"[..], &octets].concat();
        let counts = fs::read(home.path("kept/counts")).unwrap_or_default();
        counts.windows(key.len()).any(|bytes| bytes == key)
    };
    let mut random = Random::new(21);
    for round in 0..4 {
        let run = Running::start(&home, &mut command(&home, &arguments));
        assert!(!run.said().contains("warning"), "{}", run.said());
        assert!((0..round).all(|client| run.status(&login(client)) == 403));
        if round == 3 {
            return;
        }
        assert_eq!(run.statuses(&login(round), 3), [200, 200, 403]);
        let written_at = || {
            fs::metadata(home.path("kept/counts"))
                .and_then(|it| it.modified())
                .ok()
        };
        // Other clients keep the state changing, so that the kill may come in the middle of a save.
        let busy_until = |is_done: &dyn Fn() -> bool| {
            wait_until("it has saved", || {
                run.send(&login(100 + round));
                is_done()
            });
        };
        busy_until(&|| is_saved(round));
        if random.below(2) == 0 {
            let (last, staged) = (written_at(), home.path("kept/counts.ratewall-new"));
            run.send(&login(200 + round));
            while !staged.exists() && written_at() == last {
                thread::sleep(std::time::Duration::from_micros(100));
            }
        } else {
            thread::sleep(millis(random.below(1000)));
        }
        drop(run);

        // And once more while it starts, or restores.
        let mut starting = command(&home, &format!("{arguments} --listen 0"));
        let mut starting = starting
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        thread::sleep(millis(random.below(2000)));
        starting.kill().unwrap();
        starting.wait().unwrap();
    }
}
