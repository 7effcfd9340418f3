//! Nothing that happens around `run` takes the site down, or frees a client.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::{io, ptr};

use super::*;

fn blocking(names: &[&str]) -> Value {
    let rules = acl::of(names.iter().map(|name| limit_on(name, 0)));
    acl::with(
        rules,
        json!({ "Settings": { "Logging": { "MaxPerSecond": 100_000 } } }),
    )
}

fn dropped_lines(run: &Running) -> u64 {
    let metrics = run.metrics(&Request::get("/stats/prometheus")).text();
    let mut lines = metrics.lines();
    let count = lines.find_map(|line| line.strip_prefix("ratewall_run_log_lines_dropped{} "));
    count.unwrap().parse().unwrap()
}

#[test]
fn it_serves_and_takes_edits_while_nobody_reads_its_log_and_after_the_reader_has_gone() {
    let home = Home::with("rules.json", blocking(&["a"]));
    let (reader, writer) = io::pipe().unwrap();
    let mut command = command(&home, &format!("--upstream 127.0.0.1:{}", echo_origin()));
    let mut run = Running::with_stderr(&home, &mut command, writer.into());
    let refused = Request::get("/a").header("user-agent", "x".repeat(1000));
    wait_until("lines are dropped", || {
        assert_eq!(run.statuses(&refused, 100), [403; 100]);
        dropped_lines(&run) > 0
    });
    let assert_applies = |run: &Running, name: &str| {
        home.write("staged", blocking(&["a", name]));
        fs::rename(home.path("staged"), home.path("rules.json")).unwrap();
        wait_until(name, || {
            run.status(&Request::get(format!("/{name}"))) == 403
        });
    };
    assert_applies(&run, "b");

    let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("lines were dropped")));
    drop(lines);
    run.signal("HUP");
    assert_applies(&run, "c");
    assert_eq!(run.status(&Request::get("/")), 200);
    run.signal("TERM");
    assert_eq!(run.child.wait().unwrap().code(), Some(0));
}

#[test]
fn edits_apply_only_when_whole_and_outlive_a_cleaning_and_a_full_disk() {
    let limit =
        |name| format!("  - {{name: {name}, when: {{path: /{name}}}, by: ip, limit: 1/hour}}\n");
    let (first, second) = (format!("limits:\n{}", limit("a")), limit("login"));
    let home = Home::with("rules.json", first.clone() + &second);
    let run = Running::start(
        &home,
        &mut command(&home, &format!("--upstream 127.0.0.1:{}", echo_origin())),
    );
    let login = Request::get("/login");
    assert_eq!(run.statuses(&login, 2), [200, 429]);
    fs::remove_dir_all(home.path("tmp")).unwrap();

    let said = run.after(|| {
        let mut file = File::create(home.path("rules.json")).unwrap();
        file.write_all(first.as_bytes()).unwrap();
        wait_until("it waits for the writer", || {
            run.said().contains("once its writer has closed it")
        });
        assert_eq!(run.status(&login), 429);
        file.write_all(second.as_bytes()).unwrap();
    });
    assert!(said.contains("Applied") && !said.contains("lost"), "{said}");

    // A script that writes with > and then with >>.
    let said = run.after(|| {
        home.write("rules.json", &first);
        thread::sleep(millis(400));
        let mut file = File::options()
            .append(true)
            .open(home.path("rules.json"))
            .unwrap();
        file.write_all(second.as_bytes()).unwrap();
    });
    assert!(said.contains("Applied") && !said.contains("lost"), "{said}");

    // The log still fits under this limit, and the filter's configuration does not.
    limit_file_size(&run, run.said().len() as u64 + 2000);
    let many: String = ["b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m"]
        .map(limit)
        .concat();
    assert_says(
        &run.save("rules.json", first + &second + &many),
        "tried again",
    );
    assert_says(
        &run.after(|| limit_file_size(&run, libc::RLIM_INFINITY)),
        "Applied",
    );
    assert_eq!(
        [
            run.status(&login),
            run.status(&Request::get("/b")),
            run.status(&Request::get("/b"))
        ],
        [429, 200, 429]
    );
}

/// A write past this fails as it does on a full disk.
fn limit_file_size(run: &Running, bytes: u64) {
    let limit = libc::rlimit {
        rlim_cur: bytes,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: the call reads one `rlimit`.
    let result = unsafe {
        libc::prlimit(
            run.child.id() as i32,
            libc::RLIMIT_FSIZE,
            &limit,
            ptr::null_mut(),
        )
    };
    assert_eq!(result, 0);
}

#[test]
fn only_in_wasm_the_printed_port_has_only_metrics_and_earlier_modules_do_not_pile_up() {
    let home = Home::with("rules.json", limit_on("login", 1));
    home.exits(0, "pack --fit rules.json -o fitted.wasm");
    let repack = |number: u32| {
        home.write("ranges/cloud/a.txt", format!("8.0.{number}.0/24"));
        home.exits(0, "pack --wasm fitted.wasm --ranges ranges -o packed.wasm");
    };
    repack(0);
    let arguments = format!(
        "--upstream 127.0.0.1:{} --wasm packed.wasm --drain 0s",
        echo_origin()
    );
    // So deep that the folder's sockets have no room for their paths.
    let deep = home.path(&"d".repeat(120));
    std::os::unix::fs::symlink(home.path(""), &deep).unwrap();
    let run = Running::start(
        &home,
        command(&home, &arguments).env("XDG_DATA_HOME", deep.join("data")),
    );
    assert_eq!(run.statuses(&Request::get("/login"), 2), [200, 403]);

    let get = |path: &str| run.metrics(&Request::get(path));
    wait_until("the block is counted", || {
        get("/stats/prometheus")
            .text()
            .contains("ratewall_rule_login_blocked{} 1")
    });
    for path in [
        "/config_dump",
        "/stats/../config_dump",
        "/stats/recentlookups",
        "/",
        "/quitquitquit",
    ] {
        assert_eq!(
            [get(path).status, run.metrics(&Request::post(path)).status],
            [404; 2],
            "{path}"
        );
    }
    let folder = run.private_folder();
    assert_eq!(
        folder.metadata().unwrap().permissions().mode() & 0o777,
        0o700
    );

    let vms = || {
        let stat = get("/stats?filter=v8.active").text();
        stat.trim()
            .rsplit(' ')
            .next()
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    let (vms_of_one, mut sockets) = (vms(), Vec::new());
    for number in 1..=5 {
        assert!(sockets.iter().all(echoes));
        sockets.push(websocket(run.port, "shop.test", "/"));
        assert_says(&run.after(|| repack(number)), "Applied");
    }
    wait_until("the earlier modules are released", || vms() == vms_of_one);
    assert_says(&run.said(), "earlier modules");
    assert_eq!(run.status(&Request::get("/login")), 403);
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    assert_eq!(
        files
            .filter(|path| path.extension() == Some("wasm".as_ref()))
            .count(),
        1
    );
}

#[test]
fn a_stop_waits_for_a_request_no_longer_than_the_drain_time() {
    let home = Home::with("rules.json", limit_on("login", 1));
    let (arrived, arrivals) = std::sync::mpsc::channel();
    let silent = raw_origin(move |stream| {
        arrived.send(read_head(&stream)).ok();
        read_head(&stream);
    });
    let mut command = command(
        &home,
        &format!("--upstream 127.0.0.1:{silent} --drain 1s --listen unix:site.sock"),
    );
    let mut run = Running::start(&home, &mut command);
    let mut client = std::os::unix::net::UnixStream::connect(home.path("site.sock")).unwrap();
    client
        .write_all(b"GET / HTTP/1.1\r\nhost: a\r\nx-forwarded-for: 192.0.2.1\r\n\r\n")
        .unwrap();
    assert_says(&arrivals.recv().unwrap(), "x-real-ip: 192.0.2.1");
    let (_, error) = home.exits(
        1,
        "run rules.json --upstream localhost:1 --listen unix:site.sock",
    );
    assert_says(&error, "another program does");
    run.signal("TERM");
    wait_until("it has stopped", || run.child.try_wait().unwrap().is_some());
    assert_eq!(run.child.wait().unwrap().code(), Some(0));
    assert_eq!(read_head(&client), "");
}
