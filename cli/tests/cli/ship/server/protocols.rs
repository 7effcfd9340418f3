//! What worked without a proxy still works through this one.

use std::os::unix::net::UnixListener;
use std::sync::atomic::{AtomicUsize, Ordering};

use ratewall_testkit::{Connection, fleet::lasting_port, module_path};

use super::*;

#[test]
fn clients_and_origins_are_served_as_they_are() {
    let home = Home::with(
        "rules.json",
        acl::of([
            limit_on("login", 1),
            limit_on("a/b", 0),
            limit_on(".well-known", 0),
        ]),
    );
    home.write("www/.well-known/acme-challenge/token", "answer");
    let origin = Origin::start(|seen| {
        let cookies = if seen.path == "/cookies" { 300 } else { 0 };
        (0..cookies).fold(
            Response::new(200, "").with_header("server", "shop"),
            |response, number| {
                response.with_header("set-cookie", format!("c{number}={}", "x".repeat(300)))
            },
        )
    });
    let socket = UnixListener::bind(home.path("app.sock")).unwrap();
    thread::spawn(move || {
        for mut stream in socket.incoming().flatten() {
            read_head(&stream);
            let chunks = "6\r\nsocket\r\n0\r\nx-digest: 1\r\n\r\n";
            write!(
                stream,
                "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n{chunks}"
            )
            .ok();
        }
    });
    let posts = Arc::new(AtomicUsize::new(0));
    let (closing, down) = (closing_origin(posts.clone()), lasting_port());
    let upstreams = format!(
        "--upstream 127.0.0.1:{} --upstream *.Socket.test=unix:app.sock --upstream closing.test=127.0.0.1:{closing} \
         --upstream down.test=127.0.0.1:{down} --upstream echo.test=127.0.0.1:{}",
        origin.port(),
        echo_origin()
    );
    let run = Running::start(
        &home,
        &mut command(
            &home,
            &format!("{upstreams} --listen [::]:0 --acme-webroot www"),
        ),
    );

    assert_old_and_odd_requests_pass(&run, &origin);
    assert_only_the_rules_see_merged_slashes(&run, &origin);
    assert_no_forwarding_header_is_the_clients(&run, &origin);
    assert!(echoes(&websocket(run.port, "echo.test", "/a//c")));

    assert_eq!(
        run.send(&Request::get("/.well-known/acme-challenge/token"))
            .text(),
        "answer"
    );
    assert_eq!(run.status(&Request::get("/.well-known/other")), 403);

    let response = run.send(&Request::get("/cookies"));
    assert_eq!(response.headers.all("set-cookie").len(), 300);
    assert_eq!(response.header("server"), Some("shop"));
    let from_socket = curl(&format!(
        "--raw -H host:www.socket.TEST.:8080 http://127.0.0.1:{}/",
        run.port
    ));
    assert_eq!(from_socket, "6\r\nsocket\r\n0\r\nx-digest: 1\r\n\r\n");

    let mut kept = Connection::to(run.port);
    for request in [Request::get("/"), Request::post("/").body("")] {
        let request = request.host("closing.test");
        assert_eq!([(); 3].map(|()| kept.send(&request).status), [200; 3]);
    }
    assert_eq!(posts.load(Ordering::SeqCst), 3);

    let to_down = Request::get("/").host("down.test");
    for (accept, kind) in [
        ("text/html", "text/html; charset=utf-8"),
        ("*/*", "text/plain"),
    ] {
        let response = run.send(&to_down.clone().header("accept", accept));
        let headers = ["content-type", "cache-control"].map(|name| response.header(name).unwrap());
        assert_eq!((response.status, headers), (503, [kind, "no-store"]));
        assert_says(&response.text(), "This site is not answering");
    }
    wait_until("the operator is told", || {
        run.said()
            .contains(&format!("cannot connect to http://127.0.0.1:{down}"))
    });
    // Loopback is not trusted here, since others can connect too.
    run.statuses(&Request::get("/").client("192.0.2.1"), 20);
    wait_until("a proxy is suspected", || {
        run.said().contains("--trusted-ranges 127.0.0.1")
    });
}

/// Answers the first request of a connection, and closes it when the second comes. That is what a
/// client meets when an origin's idle timeout ends just as the request is sent.
fn closing_origin(posts: Arc<AtomicUsize>) -> u16 {
    raw_origin(move |mut stream| {
        let read = |stream: &TcpStream| {
            let is_post = read_head(stream).starts_with("POST");
            posts.fetch_add(is_post.into(), Ordering::SeqCst);
        };
        read(&stream);
        stream
            .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")
            .ok();
        read(&stream);
    })
}

fn assert_old_and_odd_requests_pass(run: &Running, origin: &Origin) {
    for head in [
        "GET / HTTP/1.0\r\nhost: shop.test\r\n\r\n",
        "OPTIONS / HTTP/1.0\r\n\r\n",
    ] {
        let mut connection = Connection::to(run.port);
        connection.write(head.as_bytes()).unwrap();
        assert!(connection.response().passed(), "{head}");
    }
    // https://github.com/envoyproxy/envoy/issues/36305
    for offer in ["TLS/1.2", "TLS/1.3, TLS/1.2", "h2c", "tcp"] {
        let request = Request::get("/")
            .header("connection", "Upgrade")
            .header("upgrade", offer);
        assert!(run.send(&request).passed(), "{offer}");
    }
    let many = (0..200).fold(Request::get("/"), |request, number| {
        request.header(&format!("x_{number}"), "1")
    });
    assert!(run.send(&many).passed());
    assert!(
        run.send(&Request::post("/").chunk("a").trailer("x-digest", "1"))
            .passed()
    );
    assert_eq!(origin.last_request().trailers.get("x-digest"), Some("1"));
}

fn assert_only_the_rules_see_merged_slashes(run: &Running, origin: &Origin) {
    for (sent, received) in [
        ("/resize/https://a/b.png", "/resize/https://a/b.png"),
        ("/x/./y/../z//?next=//a//b", "/x/z//?next=//a//b"),
        ("/?next=https://a", "/?next=https://a"),
        ("///shop.test//x", "/shop.test//x"),
    ] {
        for request in [Request::get(sent), Request::post(sent).body("a=1")] {
            assert!(run.send(&request).passed(), "{sent}");
            assert_eq!(origin.last_request().path, received);
        }
    }
    for path in ["//a/b", "/a//b", "/a/.//b", "/x/..///a///b?c"] {
        assert_eq!(run.status(&Request::get(path)), 403, "{path}");
    }
}

fn assert_no_forwarding_header_is_the_clients(run: &Running, origin: &Origin) {
    let names = "x-forwarded-for x-real-ip forwarded x_real_ip x-forwarded_for true-client-ip x-forwarded-host x-forwarded-proto";
    let forged = |address: &str| {
        names
            .split(' ')
            .fold(Request::get("/login"), |request, name| {
                request.header(name, address)
            })
    };
    assert_eq!(
        ["203.0.113.1", "203.0.113.2"].map(|it| run.status(&forged(it))),
        [200, 403]
    );
    let seen = origin.last_request().headers;
    assert!(!format!("{seen:?}").contains("203.0.113."), "{seen:?}");
    assert_eq!(
        [seen.all("x-forwarded-for"), seen.all("x-real-ip")],
        [["127.0.0.1"]; 2]
    );
}

#[test]
fn behind_a_local_proxy_each_visitor_is_a_client_and_a_proxy_that_names_none_is_reported() {
    let (home, origin) = (
        Home::with("rules.json", limit_on("login", 1)),
        Origin::start(|_| Response::new(200, "")),
    );
    // Like a module of release 0.1.0, this one does not report the proxies, so the built-in code must run.
    let mut module = std::fs::read(module_path()).unwrap();
    let name = memchr::memmem::find(&module, b"ratewall.forwarded_for").unwrap();
    module[name] = b'R';
    std::fs::write(home.path("old.wasm"), module).unwrap();
    let arguments = format!("--upstream 127.0.0.1:{} --wasm old.wasm", origin.port());
    let run = Running::start(&home, &mut command(&home, &arguments));
    assert!(
        run.send(&Request::get("/").client("192.0.2.9, ::1"))
            .passed()
    );
    assert_eq!(
        origin.last_request().header("x-forwarded-for"),
        Some("192.0.2.9,::1")
    );
    let from = |chain| run.status(&Request::get("/login").client(chain));
    assert_eq!(
        [
            "192.0.2.1",
            "203.0.113.9, 192.0.2.1",
            "203.0.113.9, 192.0.2.2"
        ]
        .map(from),
        [200, 403, 200]
    );
    let seen = origin.last_request().headers;
    assert_eq!(
        [seen.all("x-forwarded-for"), seen.all("x-real-ip")],
        [["192.0.2.2"]; 2]
    );

    // Refused requests name their client too. The first batch draws no warning, and the second does.
    run.statuses(&Request::get("/login").client("192.0.2.1"), 16);
    run.statuses(&Request::get("/"), 20);
    wait_until("the proxy is reported", || {
        run.said().contains("$proxy_add_x_forwarded_for")
    });
    assert_says(&run.said(), "20 of 20 recent requests had no address");

    // Rules on the header itself see it as the proxy sent it.
    let last = json!({ "HeaderName": "X-Forwarded-For", "Position": "LAST", "FallbackBehavior": "NO_MATCH" });
    let in_set =
        json!({ "IPSetReferenceStatement": { "ARN": "bad", "IPSetForwardedIPConfig": last } });
    let set =
        json!({ "Name": "bad", "IPAddressVersion": "IPV4", "Addresses": ["198.51.100.1/32"] });
    let rules = acl::with(
        acl::of([acl::rule("last", in_set, acl::block())]),
        json!({ "IPSets": [set] }),
    );
    assert_says(&run.save("rules.json", rules), "Applied");
    assert_eq!(
        ["192.0.2.1, 198.51.100.1", "198.51.100.1, 192.0.2.1"].map(from),
        [403, 200]
    );

    // The setting works without a flag, and can come with an edit.
    let cdn = json!({ "ClientIP": { "HeaderName": "true-client-ip" } });
    assert_says(
        &run.save("rules.json", with_settings(limit_on("login", 1), cdn)),
        "Applied",
    );
    let request = Request::get("/")
        .header("true-client-ip", "192.0.2.7")
        .header("x-forwarded-proto", "https");
    assert!(run.send(&request.client("203.0.113.9")).passed());
    let seen = origin.last_request();
    let headers = ["x-forwarded-proto", "x-forwarded-for", "true-client-ip"]
        .map(|name| seen.header(name).unwrap());
    assert_eq!(headers, ["https", "192.0.2.7", "192.0.2.7"]);
}

#[test]
fn more_than_1024_websockets_stall_nobody_though_the_soft_limit_on_files_is_low() {
    const SOCKETS: u64 = 1100;
    let mut limits = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: each call reads or writes one `rlimit`. This process holds both ends' sockets.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limits);
        limits.rlim_cur = limits.rlim_max;
        libc::setrlimit(libc::RLIMIT_NOFILE, &limits);
    }
    let home = Home::with("rules.json", limit_on("login", 1));
    let command = command(&home, &format!("--upstream 127.0.0.1:{}", echo_origin()));
    let run = Running::start(&home, &mut after_ulimit("-Sn 256", &command));
    let sockets: Vec<_> = (0..SOCKETS)
        .map(|_| websocket(run.port, "shop.test", "/"))
        .collect();
    assert_eq!(
        [
            run.status(&Request::get("/")),
            run.status(&Request::post("/"))
        ],
        [200; 2]
    );
    assert!(echoes(&sockets[0]));
}

#[test]
fn with_few_files_it_refuses_the_excess_connections_and_says_why() {
    let home = Home::with("rules.json", limit_on("login", 1));
    let command = command(&home, &format!("--upstream 127.0.0.1:{}", echo_origin()));
    let run = Running::start(&home, &mut after_ulimit("-n 132", &command));
    assert_says(&run.said(), "room for 20 connections");
    let sockets: Vec<_> = (0..20)
        .map(|_| websocket(run.port, "shop.test", "/"))
        .collect();
    assert!(
        Connection::to(run.port)
            .try_send(&Request::get("/"))
            .is_err()
    );
    wait_until("the operator is told", || {
        run.said().contains("connections are being refused")
    });
    assert!(sockets.iter().all(echoes));
    assert_eq!(run.metrics(&Request::get("/ready")).status, 200);
    drop(sockets);
    wait_until("it serves again", || {
        Connection::to(run.port)
            .try_send(&Request::get("/"))
            .is_ok()
    });
}

fn after_ulimit(limit: &str, command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh"]);
    shell.arg(command.get_program()).args(command.get_args());
    shell.envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    shell.current_dir(command.get_current_dir().unwrap());
    shell
}
