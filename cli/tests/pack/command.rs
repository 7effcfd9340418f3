//! What the command takes, refuses and leaves behind.

use std::io::Write;
use std::process::Command;

use flate2::{Compression, write::GzEncoder};
use ratewall::address::Tables;
use serde_json::json;

use crate::Folder;
use crate::database::{BUILT_AT, database, endless_database};

fn place(tables: &Tables, ip: &str) -> Option<(&'static str, Option<&'static str>)> {
    tables
        .place(ip.parse().unwrap())
        .map(|place| (place.country, place.region))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn maxminds_layout_gives_countries_regions_and_networks() {
    let tables = Folder::new().pack("--geo city.mmdb --asn asn.mmdb");
    assert_eq!(place(&tables, "192.0.2.127"), Some(("US", Some("WA"))));
    assert_eq!(place(&tables, "192.0.2.128"), Some(("US", Some("OR"))));
    assert_eq!(place(&tables, "2001:db8::1"), Some(("GB", None)));
    assert_eq!(place(&tables, "203.0.113.1"), None);
    let network = tables.network("198.51.100.7".parse().unwrap()).unwrap();
    assert_eq!(
        (network.asn, network.organization),
        (64501, Some("Example"))
    );
    assert_eq!(tables.places_built_at(), Some(BUILT_AT));
}

#[test]
fn the_flat_layout_is_read_and_codes_unfit_for_a_label_are_left_out() {
    let folder = Folder::new();
    let networks = [
        (
            "192.0.2.0/24",
            json!({"country": "France", "country_code": "fr", "asn": "AS64502"}),
        ),
        ("198.51.100.0/24", json!({"country_code": "\r\n"})),
    ];
    folder.write("flat.mmdb", database("Flat", &networks));
    let tables = folder.pack("--geo flat.mmdb --asn flat.mmdb");
    assert_eq!(place(&tables, "192.0.2.1"), Some(("FR", None)));
    assert_eq!(place(&tables, "198.51.100.1"), None);
    assert_eq!(
        tables.network("192.0.2.1".parse().unwrap()).unwrap().asn,
        64502
    );
    assert!(!tables.has_regions());
}

#[test]
fn gzip_and_tar_give_the_same_module_as_the_plain_file() {
    let folder = Folder::new();
    folder.pack("--geo city.mmdb");
    let plain = folder.read("out.wasm");
    folder.write("city.gz", gzip(&folder.read("city.mmdb")));
    folder.write("LICENSE.txt", "terms");
    let tar = ["czf", "city.tar.gz", "LICENSE.txt", "city.mmdb"];
    assert!(
        Command::new("tar")
            .args(tar)
            .current_dir(&folder.0)
            .status()
            .unwrap()
            .success()
    );
    for name in ["city.gz", "city.tar.gz"] {
        folder.pack(&format!("--geo {name}"));
        assert!(folder.read("out.wasm") == plain, "{name}");
    }
}

#[test]
fn packing_a_packed_module_keeps_what_is_not_replaced() {
    let folder = Folder::new();
    folder.pack("--geo city.mmdb --asn asn.mmdb");
    let at_once = folder.read("out.wasm");
    folder.write(
        "old.mmdb",
        database("Old", &[("203.0.113.0/24", json!({"country_code": "FR"}))]),
    );
    folder.pack("--geo old.mmdb --asn asn.mmdb");
    folder.write("old.wasm", folder.read("out.wasm"));
    folder.pack("--wasm old.wasm --geo city.mmdb");
    assert!(folder.read("out.wasm") == at_once);
}

#[test]
fn bad_input_is_refused_with_its_cause_and_changes_nothing() {
    let folder = Folder::new();
    folder.pack("--geo city.mmdb");
    let (module, city) = (folder.read("out.wasm"), folder.read("city.mmdb"));
    folder.write("cut.mmdb", &city[..city.len() / 2]);
    folder.write("cut.gz", &gzip(&city)[..40]);
    folder.write("ranges.csv", "192.0.2.0,192.0.2.255,US\n");
    folder.write("endless.mmdb", endless_database());
    folder.write("cut.wasm", &module[..module.len() / 2]);
    folder.write("other.wasm", b"\0asm\x01\0\0\0");
    for (arguments, file, cause) in [
        ("--geo asn.mmdb", "asn.mmdb", "has no countries"),
        (
            "--geo city.mmdb --asn city.mmdb",
            "city.mmdb",
            "has no AS numbers",
        ),
        ("--geo absent.mmdb", "absent.mmdb", "No such file"),
        ("--geo cut.mmdb", "cut.mmdb", "not an MMDB file"),
        ("--geo cut.gz", "cut.gz", "cut short"),
        ("--geo ranges.csv", "ranges.csv", "not an MMDB file"),
        ("--geo endless.mmdb", "endless.mmdb", "damaged"),
        (
            "--geo city.mmdb --wasm asn.mmdb",
            "asn.mmdb",
            "not a WebAssembly module",
        ),
        ("--geo city.mmdb --wasm cut.wasm", "cut.wasm", "cut off"),
        (
            "--geo city.mmdb --wasm other.wasm",
            "other.wasm",
            "not ratewall's",
        ),
    ] {
        let (status, printed) = folder.run(&format!("pack -o out.wasm {arguments}"));
        assert!(
            status == 1 && printed.contains(file) && printed.contains(cause),
            "{arguments}: {printed}"
        );
    }
    assert_eq!(folder.run("pack -o out.wasm").0, 2);
    assert_eq!(folder.run("pack -o city.mmdb --geo ./city.mmdb").0, 1);
    assert!(folder.read("out.wasm") == module && folder.read("city.mmdb") == city);
}

#[test]
fn no_input_and_no_file_of_another_kind_is_replaced() {
    let folder = Folder::new();
    folder.pack("--geo city.mmdb --oci image.tar");
    folder.write("r/cloud/a.txt", "8.0.0.0/24\n");
    folder.write("other.wasm", b"\0asm\x01\0\0\0");
    folder.write("rules.json", "[]");
    std::os::unix::fs::symlink("out.wasm", folder.path("link.wasm")).unwrap();
    let (input, module, image) = ("one of the inputs", "not a ratewall module", "not an image");
    for (arguments, kept, cause) in [
        ("-o out.wasm --wasm link.wasm", "out.wasm", input),
        ("-o rules.json --fit rules.json", "rules.json", input),
        ("-o new.wasm --oci city.mmdb", "city.mmdb", input),
        ("-o r/cloud/a.txt --ranges r", "r/cloud/a.txt", module),
        ("-o asn.mmdb", "asn.mmdb", module),
        ("-o other.wasm", "other.wasm", module),
        ("-o image.tar", "image.tar", module),
        ("-o new.wasm --oci out.wasm", "out.wasm", image),
        (
            "-o new.wasm --oci r/../new.wasm",
            "out.wasm",
            "the same file",
        ),
    ] {
        let before = folder.read(kept);
        let (status, printed) = folder.run(&format!("pack --geo city.mmdb {arguments}"));
        assert!(
            status == 1 && printed.contains(cause),
            "{arguments}: {printed}"
        );
        assert!(folder.read(kept) == before && !folder.path("new.wasm").exists());
    }
    // Earlier outputs are replaced.
    folder.pack("--asn asn.mmdb --oci image.tar");
}
