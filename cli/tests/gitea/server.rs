//! A Gitea of a test's own. It listens only on a Unix socket, and calls no other host.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{env, thread};

use ratewall_testkit::wait_until;
use tempfile::TempDir;

use crate::home::exits;

pub const USER: &str = "ann";
pub const NEIGHBOUR: &str = "bob";
pub const PASSWORD: &str = "the-right-password";
/// Gitea does not run as root, so a test that does starts it as the user `nobody`.
const NOBODY: u32 = 65534;

/// By default it listens on all interfaces, and fetches avatars and news of releases.
const SETTINGS: &str = "
[server]
PROTOCOL = http+unix
HTTP_ADDR = gitea.sock
ROOT_URL = https://localhost/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
[repository]
ENABLE_PUSH_CREATE_USER = true
DEFAULT_PUSH_CREATE_PRIVATE = true
DEFAULT_BRANCH = main
DISABLE_MIGRATIONS = true
[cron]
ENABLED = false
[cron.update_checker]
ENABLED = false
[picture]
DISABLE_GRAVATAR = true
[actions]
ENABLED = false
[mirror]
ENABLED = false
";

/// Dropping it kills it.
pub struct Gitea {
    child: Child,
    folder: TempDir,
}

impl Gitea {
    /// It has two users, whose first push makes a private repository.
    pub fn start() -> Gitea {
        let folder = TempDir::new().unwrap();
        let program =
            env::var_os("RATEWALL_TEST_GITEA").expect("start this with `make test-gitea`");
        // Another user may not be able to reach the checkout.
        fs::copy(program, folder.path().join("gitea")).unwrap();
        fs::write(folder.path().join("app.ini"), SETTINGS).unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        for name in ["", "app.ini"].into_iter().filter(|_| is_root) {
            chown(folder.path().join(name), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let gitea = |arguments: &str| {
            let mut command = command(folder.path(), arguments);
            if is_root {
                command.uid(NOBODY).gid(NOBODY);
            }
            command
        };
        let create = |user| {
            format!(
                "admin user create --username {user} --password {PASSWORD} --email {user}@example.com --must-change-password=false"
            )
        };
        for arguments in ["migrate", &create(USER), &create(NEIGHBOUR)] {
            exits(0, gitea(arguments).output().unwrap());
        }
        let log = File::create(folder.path().join("output")).unwrap();
        let child = gitea("web")
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        let mut gitea = Gitea {
            child: child.unwrap(),
            folder,
        };
        wait_until("Gitea listens", || {
            assert_eq!(gitea.child.try_wait().unwrap(), None);
            UnixStream::connect(gitea.socket()).is_ok()
        });
        gitea
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("gitea.sock")
    }

    /// Its log, which has a line for each request.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("output")).unwrap()
    }
}

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(folder.join("gitea"));
    command
        .args(arguments.split(' '))
        .arg("--config")
        .arg(folder.join("app.ini"))
        .current_dir(folder)
        .env_clear()
        .env("PATH", env::var_os("PATH").unwrap())
        .env("HOME", folder)
        .env("USER", "gitea");
    command
}

impl Drop for Gitea {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if thread::panicking() {
            eprintln!("Gitea's log:\n{}", self.log());
        }
    }
}
