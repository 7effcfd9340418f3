//! `--download`, from a server on loopback. `--feeds` keeps it from the publishers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};

use ratewall_testkit::Origin;
use ratewall_testkit::prelude::*;

use crate::Folder;
use crate::ranges::lists_with;

const DOWNLOAD: &str = "--download --feeds feeds.txt";

fn publisher() -> Origin {
    Origin::start(|seen| {
        let host = seen.header("host").unwrap();
        match seen.path.as_str() {
            "/bot.json" => Response::new(200, r#"{"prefixes":[{"ipv4Prefix":"8.0.1.0/24"}]}"#),
            "/moved" => Response::new(301, "").with_header("location", "/geofeed"),
            "/geofeed" => Response::new(200, "8.0.2.0/24,US,,,\n10.0.0.0/8,US,,,\n"),
            "/azure" => Response::new(
                200,
                format!(r#"<a href="http://{host}/ServiceTags_Public_1.json">"#),
            ),
            "/ServiceTags_Public_1.json" => {
                Response::new(200, r#"{"addressPrefixes":["8.0.3.0/24"]}"#)
            }
            "/loop" => Response::new(302, "").with_header("location", "/loop"),
            "/empty" => Response::new(200, ""),
            "/none" => Response::new(200, r#"{"prefixes":[]}"#),
            "/page" => Response::new(200, "<html>Please log in</html>"),
            _ => Response::new(503, "8.0.9.0/24"),
        }
    })
}

fn write_feeds(folder: &Folder, port: u16, feeds: &[(&str, &str)]) {
    let line = |(name, path): &(_, _)| format!("{name} http://user:hush@127.0.0.1:{port}{path}\n");
    folder.write("feeds.txt", feeds.iter().map(line).collect::<String>());
}

#[test]
fn lists_are_fetched_through_redirects_and_azures_page() {
    let (folder, server) = (Folder::new(), publisher());
    let feeds = [
        ("crawlers/googlebot", "/bot.json"),
        ("cloud/vultr", "/moved"),
        ("cloud/azure", "/azure"),
    ];
    write_feeds(&folder, server.port(), &feeds);
    let tables = folder.pack(DOWNLOAD);
    let found =
        ["8.0.1.1", "8.0.2.1", "8.0.3.1", "10.0.0.1"].map(|ip| lists_with(&tables, ip).concat());
    assert_eq!(
        found,
        ["crawlers/googlebot", "cloud/vultr", "cloud/azure", ""]
    );
}

#[test]
fn a_failed_download_is_named_and_leaves_the_old_module() {
    let (folder, server) = (Folder::new(), publisher());
    folder.write("old/cloud/a.txt", "8.0.7.0/24");
    folder.pack("--ranges old");
    let old_module = folder.read("out.wasm");
    for (path, cause) in [
        ("/down", "503"),
        ("/loop", "redirect"),
        ("/empty", "empty"),
        ("/none", "no public address"),
        ("/page", "web page"),
    ] {
        write_feeds(
            &folder,
            server.port(),
            &[("cloud/vultr", "/geofeed"), ("crawlers/bingbot", path)],
        );
        let (status, printed) = folder.run(&format!("pack -o out.wasm {DOWNLOAD}"));
        let is_told = ["crawlers/bingbot", cause, "--skip-failed"]
            .iter()
            .all(|it| printed.contains(it));
        assert!(
            status == 1 && is_told && !printed.contains("hush"),
            "{path}: {printed}"
        );
        assert!(folder.read("out.wasm") == old_module);
    }
}

#[test]
fn a_reply_that_is_cut_off_is_no_list() {
    let (folder, listener) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    write_feeds(
        &folder,
        listener.local_addr().unwrap().port(),
        &[("cloud/a", "/")],
    );
    std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        BufReader::new(&client)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        client.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n8.0.1.0/24\n")
    });
    let (status, printed) = folder.run(&format!("pack -o out.wasm {DOWNLOAD} --skip-failed"));
    assert!(
        status == 1 && printed.contains("no list could be downloaded"),
        "{printed}"
    );
}

#[test]
fn an_https_feed_is_asked_for_over_tls() {
    let (folder, listener) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    folder.write(
        "feeds.txt",
        format!("cloud/a https://{}/", listener.local_addr().unwrap()),
    );
    let first_byte = std::thread::spawn(move || {
        BufReader::new(listener.accept().unwrap().0)
            .fill_buf()
            .unwrap()[0]
    });
    let (status, printed) = folder.run(&format!("pack -o out.wasm {DOWNLOAD}"));
    assert!(
        status == 1 && printed.contains("cloud/a from https"),
        "{printed}"
    );
    const HANDSHAKE: u8 = 22;
    assert_eq!(first_byte.join().unwrap(), HANDSHAKE);
}

#[test]
fn skipping_a_list_of_which_a_part_failed_keeps_its_older_copy_whole() {
    let (folder, server) = (Folder::new(), publisher());
    folder.write("old/crawlers/bingbot.txt", "8.0.7.0/24");
    folder.pack("--ranges old");
    let feeds = [
        ("crawlers/bingbot", "/bot.json"),
        ("crawlers/bingbot", "/down"),
        ("cloud/a", "/geofeed"),
    ];
    write_feeds(&folder, server.port(), &feeds);
    folder.write("old.wasm", folder.read("out.wasm"));
    let tables = folder.pack(&format!("--wasm old.wasm {DOWNLOAD} --skip-failed"));
    let found = ["8.0.7.1", "8.0.1.1", "8.0.2.1"].map(|ip| lists_with(&tables, ip).concat());
    assert_eq!(found, ["crawlers/bingbot", "", "cloud/a"]);
}

#[test]
fn a_busy_publisher_is_asked_again_and_what_it_serves_is_current_whatever_its_date() {
    let (folder, tries) = (Folder::new(), AtomicUsize::new(0));
    let server = Origin::start(move |_| match tries.fetch_add(1, Ordering::SeqCst) {
        0 => Response::new(429, "").with_header("retry-after", "0"),
        1 => Response::new(502, ""),
        _ => Response::new(
            200,
            r#"{"creationTime":"2020-01-01T00:00:00","prefixes":[{"ipv4Prefix":"8.0.1.0/24"}]}"#,
        ),
    });
    write_feeds(&folder, server.port(), &[("crawlers/bingbot", "/")]);
    let (status, printed) = folder.run(&format!("pack -o out.wasm {DOWNLOAD}"));
    assert!(
        status == 0 && printed.contains("bingbot: 1 ranges") && !printed.contains("days old"),
        "{printed}"
    );
    assert_eq!(server.request_count(), 3);
}
