//! `--wasm` with a module that an earlier release packed.

use std::fs;

use super::{Home, assert_says, limit_on};

#[test]
fn only_the_address_data_of_an_earlier_releases_module_is_used() {
    let home = Home::with("rules.json", limit_on("login", 1));
    home.write("ranges/reputation/a.txt", "8.0.1.0/24");
    home.exits(0, "pack --ranges ranges -o packed.wasm");
    let packed = fs::read(home.path("packed.wasm")).unwrap();
    let mut old = packed.clone();
    memchr::memmem::find_iter(&packed, b"FormerId").for_each(|at| old[at] = b'f');
    fs::write(home.path("old.wasm"), old).unwrap();

    let render = |module| {
        home.exits(0, &format!("render envoy rules.json --wasm {module}"))
            .0
    };
    assert_says(&render("packed.wasm"), "/packed.wasm");
    assert_says(&render("old.wasm"), "/data/ratewall/ratewall-");
    let (_, remarks) = home.exits(
        0,
        "render istio rules.json --wasm old.wasm --image oci://a.test/r:1",
    );
    assert_says(&remarks, "`ratewall pack --wasm old.wasm -o NEW.wasm`");
    home.exits(0, "pack --wasm old.wasm -o new.wasm");
    assert!(fs::read(home.path("new.wasm")).unwrap() == packed);

    // A fitted module of this release must not be taken for an old one.
    home.exits(0, "pack --fit rules.json -o fitted.wasm");
    assert_says(&render("fitted.wasm"), "/fitted.wasm");
}
