//! `ratewall relay` as a process.

use std::{
    ffi::OsStr,
    process::{Command, ExitStatus},
};

use super::{
    KEY,
    daemon::{Daemon, lasting_port},
};
use crate::{Connection, Request, Response, Seen, Server};

/// Dropping it kills it.
pub struct Relay {
    daemon: Daemon,
    port: u16,
}

impl Relay {
    /// Runs `program`, the command line, and returns once Redis serves every lane.
    pub fn start(program: impl AsRef<OsStr>, redis: &str) -> Self {
        let mut relay = Self::spawn(program, |relay| relay.args(["--redis", redis]));
        relay.wait_for_lanes(16);
        relay
    }

    /// Returns once it listens. `complete` gives it `--redis`, and whatever else.
    pub fn spawn(
        program: impl AsRef<OsStr>,
        complete: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let (mut command, port) = (Command::new(program), lasting_port());
        command.args(["relay", "--listen", &format!("127.0.0.1:{port}")]);
        command.env_remove("RATEWALL_REDIS_PASSWORD");
        complete(command.env("RATEWALL_FLEET_KEY", KEY));
        let daemon = Daemon::start(command, tempfile::tempdir().unwrap());
        let mut relay = Self { daemon, port };
        relay.wait_until_listening();
        relay
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The id of the relay's process.
    pub fn process_id(&self) -> u32 {
        self.daemon.id()
    }

    /// One of its metrics, named without `ratewall_relay_` and with its labels.
    #[track_caller]
    pub fn metric(&self, name: &str) -> u64 {
        metric(self.port, name)
    }

    /// Waits until Redis serves exactly this many lanes.
    pub fn wait_for_lanes(&mut self, lanes: u64) {
        let is_so = || metric(self.port, "lanes_up") == lanes;
        self.daemon.wait_until("so many lanes are up", is_so);
    }

    /// Its standard output and error.
    pub fn log(&self) -> String {
        self.daemon.log()
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.daemon.kill();
    }

    /// Kills it if it is running, and starts it on the same port.
    pub fn restart(&mut self) {
        self.daemon.restart();
        self.wait_until_listening();
    }

    /// Sends SIGHUP.
    pub fn hang_up(&self) {
        self.daemon.signal("HUP");
    }

    /// Sends SIGTERM, and waits for its end.
    pub fn stop(&mut self) -> ExitStatus {
        self.daemon.signal("TERM");
        self.daemon.wait()
    }

    fn wait_until_listening(&mut self) {
        let is_listening = || Connection::try_to(self.port).is_ok();
        self.daemon.wait_until("the relay listens", is_listening);
    }
}

impl Server for Relay {
    fn send(&self, request: &Request) -> Response {
        Connection::to(self.port).send(request)
    }
}

#[track_caller]
fn metric(port: u16, name: &str) -> u64 {
    let text = Connection::to(port).send(&Request::get("/metrics")).text();
    let prefix = format!("ratewall_relay_{name} ");
    let value = text.lines().find_map(|line| line.strip_prefix(&prefix));
    value.expect(name).parse().unwrap()
}

/// Takes a proxy's call to the relay on that port. Like Envoy, it answers 503 if there is none.
pub fn forward(call: &Seen, port: u16) -> Response {
    let request = Request::post(&call.path).body(&call.body);
    let response = Connection::try_to(port).and_then(|mut relay| relay.try_send(&request));
    response.unwrap_or_else(|_| Response::new(503, ""))
}
