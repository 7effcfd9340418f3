//! `redis-server`, alone or as a Cluster.

use std::{env, ffi::OsString, fs, path::Path, process::Command};

use tempfile::TempDir;

use super::daemon::{Daemon, lasting_port};
use crate::wait_until;

/// `redis-server`, or the program that `RATEWALL_TEST_REDIS` names, such as `valkey-server`.
fn server_program() -> OsString {
    env::var_os("RATEWALL_TEST_REDIS").unwrap_or_else(|| "redis-server".into())
}

/// Dropping it kills it. Unless its settings say otherwise, it keeps nothing on disk.
pub struct Redis {
    daemon: Daemon,
    port: u16,
    is_tls: bool,
    password: Option<String>,
}

impl Redis {
    /// One server, with no password and no TLS.
    pub fn start() -> Self {
        Self::with(&[], None)
    }

    /// `settings` are arguments of `redis-server`. With certificates it speaks only TLS, and asks
    /// its clients for one.
    pub fn with(settings: &[&str], certificates: Option<&Certificates>) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), lasting_port());
        let mut command = Command::new(server_program());
        command.current_dir(&folder);
        command.args(["--bind", "127.0.0.1", "--save", ""]);
        command.args(["--unixsocket", "socket"]);
        listen(&mut command, port, certificates);
        command.args(settings);
        let password = settings.iter().skip_while(|word| **word != "--requirepass");
        let mut redis = Self {
            daemon: Daemon::start(command, folder),
            port,
            is_tls: certificates.is_some(),
            password: password.map(|word| word.to_string()).nth(1),
        };
        redis.wait_until_ready();
        redis
    }

    /// A replica of this server, once it has caught up.
    pub fn replica(&self) -> Self {
        let port = self.port.to_string();
        self.ask("CONFIG SET repl-diskless-sync-delay 0");
        let replica = Self::with(&["--replicaof", "127.0.0.1", &port], None);
        let is_linked = || {
            replica
                .ask("INFO replication")
                .contains("master_link_status:up")
        };
        wait_until("the replica has caught up", is_linked);
        replica
    }

    /// A sentinel that watches this server as the primary `name`, and fails over by itself.
    /// It speaks TLS if it is given certificates.
    pub fn sentinel(&self, name: &str, certificates: Option<&Certificates>) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), lasting_port());
        let settings = format!(
            "bind 127.0.0.1\nunixsocket socket\nsentinel monitor {name} 127.0.0.1 {} 1\n\
             sentinel down-after-milliseconds {name} 1000\nsentinel failover-timeout {name} 5000\n",
            self.port
        );
        fs::write(folder.path().join("sentinel.conf"), settings).unwrap();
        let mut command = Command::new(server_program());
        command
            .current_dir(&folder)
            .args(["sentinel.conf", "--sentinel"]);
        listen(&mut command, port, certificates);
        let mut sentinel = Self {
            daemon: Daemon::start(command, folder),
            port,
            is_tls: certificates.is_some(),
            password: None,
        };
        sentinel.wait_until_ready();
        sentinel
    }

    /// Three primaries with a third of the slots each. Two go on serving theirs without the third.
    pub fn cluster(settings: &[&str], certificates: Option<&Certificates>) -> [Self; 3] {
        let own = "--cluster-enabled yes --cluster-require-full-coverage no";
        let settings: Vec<&str> = own.split(' ').chain(settings.iter().copied()).collect();
        let nodes = [(); 3].map(|()| Self::with(&settings, certificates));
        for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            assert_eq!(node.ask(&format!("CLUSTER ADDSLOTSRANGE {slots}")), "OK");
            for other in &nodes {
                let meet = format!("CLUSTER MEET 127.0.0.1 {}", other.port);
                assert_eq!(node.ask(&meet), "OK");
            }
        }
        wait_until("the Cluster has formed", || {
            let is_whole = |info: String| info.contains("state:ok") && info.contains("ok:16384");
            nodes.iter().all(|node| is_whole(node.ask("CLUSTER INFO")))
        });
        nodes
    }

    /// Without the password.
    pub fn url(&self) -> String {
        let scheme = if self.is_tls { "rediss" } else { "redis" };
        format!("{scheme}://127.0.0.1:{}", self.port)
    }

    /// What `redis-cli` prints for these words.
    pub fn ask(&self, command: &str) -> String {
        let words: Vec<&str> = command.split(' ').collect();
        ask(self.daemon.folder.path(), &self.password, &words)
    }

    /// A number from `INFO`, such as `used_memory`.
    #[track_caller]
    pub fn info(&self, field: &str) -> u64 {
        let (info, prefix) = (self.ask("INFO"), format!("{field}:"));
        let value = info.lines().find_map(|line| line.strip_prefix(&prefix));
        value.expect(field).trim().parse().unwrap()
    }

    /// Each key, and the milliseconds that it has left: -1 if it never expires.
    pub fn keys(&self) -> Vec<(String, i64)> {
        let script = "local all = redis.call('KEYS', '*')
            for i, key in ipairs(all) do all[i] = key .. ' ' .. redis.call('PTTL', key) end
            return all";
        let folder = self.daemon.folder.path();
        let lines = ask(folder, &self.password, &["EVAL", script, "0"]);
        let parse = |line: &str| {
            let (key, life) = line.rsplit_once(' ').unwrap();
            (key.into(), life.parse().expect(line))
        };
        lines.lines().map(parse).collect()
    }

    /// The id of the server's process.
    pub fn process_id(&self) -> u32 {
        self.daemon.id()
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.daemon.kill();
    }

    /// Kills it if it is running, and starts it on the same port.
    pub fn restart(&mut self) {
        self.daemon.restart();
        self.wait_until_ready();
    }

    /// It keeps its connections and answers nothing, until [`Redis::thaw`].
    pub fn freeze(&self) {
        self.daemon.signal("STOP");
    }

    /// Lets it run again after [`Redis::freeze`].
    pub fn thaw(&self) {
        self.daemon.signal("CONT");
    }

    fn wait_until_ready(&mut self) {
        let folder = self.daemon.folder.path().to_owned();
        let is_ready = || ask(&folder, &self.password, &["PING"]) == "PONG";
        self.daemon.wait_until("Redis is ready", is_ready);
    }
}

fn listen(command: &mut Command, port: u16, certificates: Option<&Certificates>) {
    match certificates {
        None => command.args(["--port", &port.to_string()]),
        Some(files) => command
            .args(["--port", "0", "--tls-port", &port.to_string()])
            .args(["--tls-ca-cert-file", &files.path("ca.pem")])
            .args(["--tls-cert-file", &files.path("cert.pem")])
            .args(["--tls-key-file", &files.path("key.pem")])
            .args(["--tls-cluster", "yes", "--tls-replication", "yes"]),
    };
}

fn ask(folder: &Path, password: &Option<String>, words: &[&str]) -> String {
    let mut client = Command::new("redis-cli");
    client
        .current_dir(folder)
        .args(["-s", "socket"])
        .args(words);
    client.envs(password.iter().map(|password| ("REDISCLI_AUTH", password)));
    let output = client.output().expect("redis-cli is installed");
    String::from_utf8_lossy(&output.stdout).trim().into()
}

/// A new authority in `ca.pem`, and its certificate for 127.0.0.1 in `cert.pem` and `key.pem`.
pub struct Certificates(TempDir);

impl Certificates {
    /// Makes the files with `openssl`.
    pub fn generate() -> Self {
        Self::for_names("IP:127.0.0.1")
    }

    /// The certificate is for these instead, such as `DNS:localhost,IP:127.0.0.1`.
    pub fn for_names(names: &str) -> Self {
        let files = Self(tempfile::tempdir().unwrap());
        files.request("-subj /CN=authority -keyout ca.key -out ca.pem");
        files.issue("", names);
        files
    }

    /// The paths of a further certificate from the same authority, and of its key.
    pub fn another(&self, names: &str) -> (String, String) {
        self.issue("other-", names);
        (self.path("other-cert.pem"), self.path("other-key.pem"))
    }

    fn issue(&self, prefix: &str, names: &str) {
        self.request(&format!(
            "-subj /CN=server -keyout {prefix}key.pem -out {prefix}cert.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName={names} -addext basicConstraints=CA:FALSE"
        ));
    }

    fn request(&self, arguments: &str) {
        let common = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
        let mut openssl = Command::new("openssl");
        openssl.args(common.split(' ').chain(arguments.split(' ')));
        let output = openssl.current_dir(&self.0).output();
        let output = output.expect("openssl is installed");
        assert!(output.status.success(), "{output:?}");
    }

    /// The full path of one of the files.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }
}
