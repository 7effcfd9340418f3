//! Logs as people have them: packed, saved on Windows, in pieces, out of order, or damaged.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use flate2::write::GzEncoder;

use super::{Format, Visit, burst, folder, one_limit};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    let mut visits = burst("192.0.2.1", 0..5);
    visits[4].agent = "naïve 🙂".into();
    let log = Format::EnvoyText.log(&visits);
    let windows = format!("\u{FEFF}{}\r\n", log.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let little: Vec<u8> = utf16(&windows, u16::to_le_bytes);
    let clean = folder(&one_limit(3), &log).replay(&["--json"]);
    assert_eq!(clean.records().len(), 5);
    for saved in [
        log.trim_end().into(),
        log.replace('\n', "\r").into(),
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_be_bytes),
        gzip(&little),
        little,
        [gzip(&log.as_bytes()[..99]), gzip(&log.as_bytes()[99..])].concat(),
    ] {
        let replayed = folder(&one_limit(3), saved).replay(&["--json"]);
        assert_eq!((&replayed.stdout, &*replayed.stderr), (&clean.stdout, ""));
    }
}

#[test]
fn a_log_may_come_on_standard_input() {
    let log = Format::Alb.log(&burst("192.0.2.1", 0..5));
    let folder = folder(&one_limit(3), gzip(log.as_bytes()));
    let output = Command::new(env!("CARGO_BIN_EXE_ratewall"))
        .arg("replay")
        .args([folder.path("acl.json"), "-".into(), "--json".into()])
        .stdin(File::open(folder.path("access.log")).unwrap())
        .output();
    let from_file = folder.replay(&["--json"]);
    assert_eq!(from_file.records().len(), 5);
    assert_eq!(output.unwrap().stdout, from_file.stdout.as_bytes());
}

/// The logs are longer than what replay holds back, so sorting alone would not do.
#[test]
fn logs_are_merged_by_time_whatever_their_order_and_one_wild_time_holds_none_back() {
    let mut visits = burst("192.0.2.1", 0..66_000);
    let (early, late) = visits.split_at_mut(22_000);
    early[9].millis = 30 * 86_400_000;
    let server = |first| Vec::from_iter(late.iter().skip(first).step_by(2).cloned());
    let folder = folder(&one_limit(59), "")
        .with("logs/a/late-1.log", Format::Combined.log(&server(0)))
        .with("logs/a/late-2.log", Format::Combined.log(&server(1)))
        .with("logs/z-early.log", Format::EnvoyText.log(early))
        .with("logs/.hidden", "not a log");
    let replayed = folder.replay(&["logs", "logs/z-early.log"]);
    // Only a minute that lacks the wild request stays within the limit: 68 requests, and that one.
    replayed.prints(&[
        "66,000 requests from 4 files (combined, Envoy text)",
        "allowed 69 ",
    ]);
    assert_eq!(replayed.stderr, "");
}

#[test]
fn requests_far_out_of_order_are_counted_and_not_crowded_into_one_moment() {
    let mut visits = burst("192.0.2.1", 1000..22_000);
    visits.extend(burst("192.0.2.2", 0..200));
    let replayed = folder(&one_limit(60), Format::Combined.log(&visits)).replay(&[]);
    replayed.says(&["200 requests left out, for being too far out of order"]);
    replayed.prints(&["Replayed 21,000 requests", "Limited no request"]);
}

#[test]
fn unreadable_lines_are_counted_and_shown_and_the_rest_is_replayed() {
    let good = Format::Combined.log(&[Visit::new(0, "192.0.2.1")]);
    let (junk, cut) = ("starting up\n".repeat(5), &good[..90]);
    let log = format!("{junk}{good}\n{cut}\n{}\n{good}", "x".repeat(2 << 20));
    let replayed = folder(&one_limit(1), log).replay(&[]);
    assert_eq!(replayed.status, Some(0));
    replayed
        .prints(&["Replayed 2 requests", "blocked 1 "])
        .says(&[
            "7 unreadable lines of 9",
            "5 lines: it is in no known log format\n    access.log:1: starting up",
            "1 line: it is cut short\n    access.log:8: 192.0.2.1",
            "1 line: it is longer than 1 MB\n    access.log:9: xxx",
        ]);
}

#[test]
fn a_broken_archive_is_replayed_as_far_as_it_goes_and_then_is_an_error() {
    let packed = gzip(Format::Alb.log(&burst("192.0.2.1", 0..3000)).as_bytes());
    let replayed = folder(&one_limit(3), &packed[..packed.len() / 2]).replay(&[]);
    assert_eq!(replayed.status, Some(1));
    replayed.says(&["the replay is incomplete: cannot read access.log after line 1"]);
    replayed.prints(&["Replayed 1,", "allowed 3 "]);
}

#[test]
fn what_is_not_a_log_is_an_error_that_says_why() {
    let replay = |log: &[u8]| folder(&one_limit(1), log).replay(&[]);
    replay(b"").fails_with(&["found no request"]);
    replay(b"a,b\n1,2\n").fails_with(&["access.log:1: a,b", "found no request"]);
    replay(b"PK\x03\x04...").fails_with(&["access.log: it is a zip archive"]);
    let log = Format::Alb.log(&burst("192.0.2.1", 0..1));
    let folder = folder(&one_limit(1), &log);
    (folder.replay(&["absent.log"])).fails_with(&["cannot read absent.log"]);
    (folder.replay(&["--html", "absent/a.html"])).fails_with(&["its folder does not exist"]);
    (folder.replay(&["--html", "./access.log"])).fails_with(&["one of the inputs"]);
    assert_eq!(fs::read_to_string(folder.path("access.log")).unwrap(), log);
    assert_eq!(folder.run(&["replay", "acl.json"]).status, Some(2));
}

#[test]
fn a_report_replaces_only_an_earlier_report_or_an_empty_file() {
    let log = Format::Combined.log(&burst("192.0.2.1", 0..3));
    let home_page = "<!doctype html>\n<title>Shop</title>";
    let folder = folder(&one_limit(1), &log)
        .with("access.log.1", &log)
        .with("index.html", home_page)
        .with("report.html", "");
    // As `replay acl.json --html access.log*` does once the shell has expanded it.
    for (name, content) in [("access.log.1", &*log), ("index.html", home_page)] {
        (folder.replay(&["--html", name])).fails_with(&[name, "it is not a report of replay"]);
        assert_eq!(fs::read_to_string(folder.path(name)).unwrap(), content);
    }
    for _ in 0..2 {
        (folder.replay(&["--html", "report.html"])).says(&["Wrote report.html"]);
    }
}
