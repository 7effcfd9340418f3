//! `examples/ratewall.service`.

use ratewall_testkit::repository;

use super::*;

#[test]
fn the_systemd_unit_is_valid_and_hardened_and_its_flags_exist() {
    let unit = std::fs::read_to_string(repository().join("examples/ratewall.service")).unwrap();
    let installed = unit.replace("/usr/local/bin/ratewall", env!("CARGO_BIN_EXE_ratewall"));
    let home = Home::with("ratewall.service", installed);
    let analyze = |arguments: &str| {
        let mut command = Command::new("systemd-analyze");
        let output = command
            .args(arguments.split(' '))
            .arg(home.path("ratewall.service"))
            .output();
        exits(0, output.expect("systemd-analyze is installed"))
    };
    // It exits with 0 after a warning, such as that of a setting which it ignores.
    let (_, remarks) = analyze("verify");
    assert!(!remarks.contains("ratewall"), "{remarks}");
    // The exposure is out of 100, and a unit with no hardening has 96.
    analyze("security --offline=true --threshold=20");

    let command_line = unit.replace("\\\n", " ");
    let mut lines = command_line.lines();
    let arguments = lines.find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/ratewall "));
    let arguments = arguments.unwrap().replace(" /", " absent/");
    assert_says(&home.exits(1, &arguments).1, "absent/");
}
