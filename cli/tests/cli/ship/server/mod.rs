//! `ratewall run` as a site's own server, in real Envoy. An Envoy takes seconds to start, so each
//! test asks one of them several things.

mod access_log;
mod accidents;
mod downloads;
mod protocols;
mod service;
mod state;
mod tls;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::thread;

use ratewall_testkit::envoy::program;
use ratewall_testkit::{Origin, prelude::*};

use super::running::Running;
use super::{Home, assert_says, exits, limit_on, with_settings};

/// `run rules.json` with one worker and these further arguments, on the newest Envoy unless they name another.
fn command(home: &Home, arguments: &str) -> Command {
    let mut command = home.command(&format!("run rules.json --workers 1 {arguments}"));
    if !arguments.contains("--envoy") {
        command.arg("--envoy").arg(program());
    }
    command
}

/// Standard output of a curl that exits with 0.
#[track_caller]
fn curl(arguments: &str) -> String {
    let mut curl = Command::new("curl");
    curl.args([
        "--disable",
        "--silent",
        "--show-error",
        "--noproxy",
        "*",
        "--max-time",
        "60",
    ]);
    exits(0, curl.args(arguments.split(' ')).output().unwrap()).0
}

/// A server on a free loopback port that hands each connection to `serve`, on a thread of its own.
fn raw_origin(serve: impl Fn(TcpStream) + Send + Sync + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, serve) = (listener.local_addr().unwrap().port(), Arc::new(serve));
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            thread::spawn(move || serve(stream));
        }
    });
    port
}

/// Reads up to the end of a message's headers, and no further. Empty if the connection ends first.
fn read_head(stream: impl Read) -> String {
    let lines = BufReader::with_capacity(1, stream)
        .lines()
        .map_while(Result::ok);
    let lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    lines.join("\n")
}

const SWITCHING: &[u8] =
    b"HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n";

/// Accepts WebSockets and echoes their bytes. Any other request gets an empty 200.
fn echo_origin() -> u16 {
    raw_origin(|mut stream| {
        if read_head(&stream).contains("upgrade: websocket") {
            stream.write_all(SWITCHING).ok();
            std::io::copy(&mut &stream, &mut &stream).ok();
        } else {
            stream
                .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")
                .ok();
        }
    })
}

#[track_caller]
fn websocket(port: u16, host: &str, path: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(seconds(60))).unwrap();
    let request = format!(
        "GET {path} HTTP/1.1\r\nhost: {host}\r\nconnection: Upgrade\r\nupgrade: websocket\r\n\r\n"
    );
    stream.write_all(request.as_bytes()).unwrap();
    assert_says(&read_head(&stream), "HTTP/1.1 101");
    stream
}

fn echoes(mut websocket: &TcpStream) -> bool {
    websocket.write_all(b"x").is_ok() && websocket.read_exact(&mut [0]).is_ok()
}
