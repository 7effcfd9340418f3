//! `ratewall pack`, and the modules that it writes.

mod bots;
mod command;
mod database;
mod download;
mod envoy;
mod managed;
mod published;
mod ranges;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use ratewall::address::Tables;
use serde_json::json;
use tempfile::TempDir;
use wasmparser::{Parser, Payload};

use database::database;

/// A folder to run the command in, which starts with `city.mmdb` and `asn.mmdb`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Folder {
        let folder = Folder(TempDir::new().unwrap());
        let state =
            |code| json!({"country": {"iso_code": "US"}, "subdivisions": [{"iso_code": code}]});
        let britain = json!({"country": {"iso_code": "GB"}});
        let places = [
            ("192.0.2.0/25", state("WA")),
            ("192.0.2.128/25", state("OR")),
            ("198.51.100.0/24", britain.clone()),
            ("2001:db8::/32", britain),
            ("203.0.113.0/24", json!({"continent": {"code": "EU"}})),
        ];
        folder.write("city.mmdb", database("Test-City", &places));
        let system = |asn| json!({"autonomous_system_number": asn, "autonomous_system_organization": "Example"});
        let systems = [
            ("192.0.2.0/24", system(64500)),
            ("198.51.100.0/24", system(64501)),
            ("2001:db8::/32", system(64500)),
        ];
        folder.write("asn.mmdb", database("Test-ASN", &systems));
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The exit status, and all that was printed.
    fn run(&self, arguments: &str) -> (i32, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ratewall"));
        let output = command
            .args(arguments.split(' '))
            .env("NO_PROXY", "127.0.0.1")
            .current_dir(&self.0)
            .output()
            .unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.code().unwrap(), printed)
    }

    /// Packs `out.wasm`, and returns the tables in it.
    fn pack(&self, arguments: &str) -> Tables {
        let (status, printed) = self.run(&format!("pack -o out.wasm {arguments}"));
        assert_eq!(status, 0, "{printed}");
        let module = self.read("out.wasm").leak();
        let last_segment =
            Parser::new(0)
                .parse_all(module)
                .find_map(|payload| match payload.unwrap() {
                    Payload::DataSection(segments) => segments.into_iter().last(),
                    _ => None,
                });
        Tables::parse(last_segment.unwrap().unwrap().data).unwrap()
    }
}
