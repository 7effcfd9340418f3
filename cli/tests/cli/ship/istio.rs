//! `ratewall render istio` and the OCI image, with a model of what Istio makes of them.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::Path;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use flate2::read::GzDecoder;
use ratewall_testkit::envoy::{self, oldest_program, program, wasm_filter};
use ratewall_testkit::{module_path, prelude::*};
use sha2::{Digest, Sha256};

use super::{Home, SECRET, assert_says, limit_on, with_settings};

fn untar(archive: impl Read) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in tar::Archive::new(archive).entries().unwrap() {
        let mut entry = entry.unwrap();
        let name = entry.path().unwrap().display().to_string();
        entry.read_to_end(files.entry(name).or_default()).unwrap();
    }
    files
}

/// The module, as a registry would take the image and Istio's `pkg/wasm/imagefetcher.go` read it.
fn pull(image: &Path) -> Vec<u8> {
    let files = untar(fs::File::open(image).unwrap());
    let json = |bytes: &[u8]| serde_json::from_slice::<Value>(bytes).unwrap();
    let digest = |bytes: &[u8]| {
        let hex: String = Sha256::digest(bytes)
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        format!("sha256:{hex}")
    };
    let blob = |descriptor: &Value| {
        let name = descriptor["digest"].as_str().unwrap();
        let bytes = &files[&format!("blobs/{}", name.replace(':', "/"))][..];
        assert_eq!(
            (&*digest(bytes), &json!(bytes.len())),
            (name, &descriptor["size"])
        );
        bytes
    };
    assert_eq!(json(&files["oci-layout"])["imageLayoutVersion"], "1.0.0");
    let manifest = json(blob(&json(&files["index.json"])["manifests"][0]));
    let layer = manifest["layers"].as_array().unwrap().last().unwrap();
    assert_eq!(
        layer["mediaType"],
        "application/vnd.oci.image.layer.v1.tar+gzip"
    );
    let mut inflated = Vec::new();
    GzDecoder::new(blob(layer))
        .read_to_end(&mut inflated)
        .unwrap();
    assert_eq!(
        json(blob(&manifest["config"]))["rootfs"]["diff_ids"],
        json!([digest(&inflated)])
    );
    untar(&inflated[..]).remove("plugin.wasm").unwrap()
}

fn render(home: &Home, arguments: &str) -> (Value, String) {
    let command = format!("render istio {arguments} --image oci://registry.test/ratewall:1");
    let (manifest, remarks) = home.exits(0, &command);
    (serde_norway::from_str(&manifest).unwrap(), remarks)
}

/// Envoy's `PluginConfig`, as `pilot/pkg/model/extensions.go` builds it: no `vm_id`, and headers are not held.
fn generated(manifest: &Value, module: &Path) -> Value {
    let (spec, text) = (&manifest["spec"], |value: &Value| {
        value.as_str().unwrap().to_owned()
    });
    assert!(
        spec["pluginConfig"].is_object(),
        "a Struct has no other shape"
    );
    let name = ["namespace", "name"]
        .map(|member| text(&manifest["metadata"][member]))
        .join(".");
    let mut plugin = envoy::plugin(&name, &spec["pluginConfig"]);
    plugin["failure_policy"] = spec["failStrategy"].clone();
    plugin["vm_config"] =
        json!({ "runtime": "envoy.wasm.runtime.v8", "code": { "local": { "filename": module } } });
    plugin
}

/// `{"iss":"test","sub":"ann"}`, signed with HS256 and [`SECRET`].
const TOKEN: &str = "eyJhbGciOiJIUzI1NiJ9.eyJpc3MiOiJ0ZXN0Iiwic3ViIjoiYW5uIn0.meDXerlllo-nRscECwNPtVPdSyF1YSC7ryuE-94ZieM";

/// What Istio makes of a `RequestAuthentication` with `outputClaimToHeaders`.
fn jwt_filter() -> Value {
    let key = json!({ "kty": "oct", "alg": "HS256", "k": URL_SAFE_NO_PAD.encode(SECRET) });
    let optional = json!([{ "provider_name": "test" }, { "allow_missing": {} }]);
    json!({ "name": "jwt", "typed_config": {
        "@type": "type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication",
        "providers": { "test": {
            "issuer": "test",
            "local_jwks": { "inline_string": json!({ "keys": [key] }).to_string() },
            "claim_to_headers": [{ "header_name": "x-jwt-sub", "claim_name": "sub" }],
        } },
        "rules": [{ "match": { "prefix": "/" }, "requires": { "requires_any": { "requirements": optional } } }],
    } })
}

fn two_plugins_in_one_vm(program: &'static Path) {
    // Both have the same rule, and neither web ACL has a name.
    let by_claim = |limit, status| {
        let statement = acl::rate_by(limit, 3600, [acl::named_key("Header", "x-jwt-sub")]);
        acl::rule("claim", statement, acl::block_with(status))
    };
    let first = acl::of([limit_on("login", 3), by_claim(0, 418)]);
    let home = Home::with("first.json", &first["Rules"]);
    let by_user = acl::rate_by(1, 3600, [acl::named_key("Argument", "user")]);
    let second = acl::of([
        limit_on("login", 3),
        acl::rule("user", by_user, acl::block_with(429)),
        by_claim(2, 402),
    ]);
    home.write("second.json", &second["Rules"]);
    home.write("edited.json", &acl::of([limit_on("shop", 0)])["Rules"]);
    home.exits(0, "pack -o packed.wasm --oci image.tar");
    let module = home.path("plugin.wasm");
    fs::write(&module, pull(&home.path("image.tar"))).unwrap();
    let plugin = |arguments| generated(&render(&home, arguments).0, &module);

    let envoy = Envoy::builder("")
        .program(program)
        .workers(3)
        .use_remote_address(true)
        .filter_before(wasm_filter(&plugin("first.json --name first")))
        .filter_before(jwt_filter())
        .edit_plugin(|own| *own = ratewall_named(plugin("second.json --name second --phase AUTHZ")))
        .start();
    let vms = envoy
        .stats("wasm.envoy.wasm.runtime.v8.active")
        .into_values()
        .sum::<u64>();
    assert_eq!(
        vms, 5,
        "the base VM, the main thread's and one for each worker"
    );
    let from = |client| envoy.status(&Request::get("/login").client(address(client)));
    assert_eq!([1, 2, 3, 4].map(from), [200, 200, 200, 403]);
    assert_eq!(
        envoy.statuses(&Request::post("/").body("user=ann"), 4),
        [200, 429, 429, 429]
    );

    // The first plugin is where AUTHN puts it, before the JWT filter, and the second where AUTHZ does.
    let with_token = Request::get("/").header("authorization", format!("Bearer {TOKEN}"));
    assert_eq!(envoy.statuses(&with_token, 3), [200, 200, 402]);

    let edited = ratewall_named(plugin("edited.json --name second"));
    envoy.try_update(|own| *own = edited).unwrap();
    assert_eq!([envoy.status(&Request::get("/shop")), from(5)], [403, 403]);
    assert_eq!(envoy.status(&Request::post("/").body("user=ann")), 200);
}

/// The test kit discovers its filter under this name.
fn ratewall_named(plugin: Value) -> Value {
    acl::with(plugin, json!({ "name": "ratewall" }))
}

#[test]
fn only_in_wasm_two_plugins_from_the_image_share_a_vm_and_count_apart() {
    two_plugins_in_one_vm(program());
}

#[test]
fn only_in_wasm_two_plugins_from_the_image_share_a_vm_and_count_apart_on_the_oldest_envoy() {
    two_plugins_in_one_vm(oldest_program());
}

#[test]
fn the_image_holds_the_module_and_is_the_same_each_time() {
    let home = Home::with("module.wasm", "");
    fs::copy(module_path(), home.path("module.wasm")).unwrap();
    let [first, second] = ["first.tar", "second.tar"].map(|name| {
        home.exits(
            0,
            &format!("pack --wasm module.wasm -o out.wasm --oci {name}"),
        );
        fs::read(home.path(name)).unwrap()
    });
    assert!(first == second);
    assert!(pull(&home.path("first.tar")) == fs::read(home.path("module.wasm")).unwrap());
}

#[test]
fn by_default_it_is_for_the_ingress_gateway_and_states_its_failure_policy() {
    let settings =
        json!({ "Token": { "SecretsEnv": "SEAL" }, "Geo": { "CountryHeader": "x-country" } });
    let country = json!({ "GeoMatchStatement": { "CountryCodes": ["NO"] } });
    let rules = with_settings(acl::rule("geo", country, acl::block()), settings);
    let home = Home::with("rules.json", &rules);
    let (manifest, remarks) = render(&home, "rules.json");
    let expected = json!({
        "apiVersion": "extensions.istio.io/v1alpha1",
        "kind": "WasmPlugin",
        "metadata": { "name": "ratewall", "namespace": "istio-system" },
        "spec": {
            "selector": { "matchLabels": { "istio": "ingressgateway" } },
            "url": "oci://registry.test/ratewall:1",
            "phase": "AUTHN",
            "failStrategy": "FAIL_RELOAD",
            "vmConfig": { "env": [{ "name": "SEAL", "valueFrom": "HOST" }] },
            "pluginConfig": rules,
        },
    });
    assert_eq!(manifest, expected);
    assert_eq!(
        remarks,
        "note: the cluster caches the module by its URL, so a repacked image needs a new tag or a digest\n\
         note: the proxy needs SEAL in its environment\n"
    );
    // Without its quotes, Kubernetes would read Norway as false.
    let (text, _) = home.exits(
        0,
        "render istio rules.json --image registry.test/ratewall:1",
    );
    assert_says(&text, r#"["NO"]"#);
}

#[test]
fn a_gateway_can_be_named_and_a_sidecar_gets_a_warning() {
    let secrets = json!({ "Token": { "Secrets": [SECRET] } });
    let home = Home::with("rules.json", with_settings(limit_on("login", 1), secrets));
    let (manifest, remarks) = render(&home, "rules.json --gateway edge --on-failure closed");
    let spec = &manifest["spec"];
    assert_eq!(
        (&spec["targetRefs"][0]["name"], &spec["selector"]),
        (&json!("edge"), &Value::Null)
    );
    assert_eq!(spec["failStrategy"], "FAIL_CLOSE");
    assert_says(&remarks, "holds the secret");

    let (manifest, remarks) = render(
        &home,
        "rules.json --sidecar --selector app=shop --namespace shop",
    );
    assert_eq!(manifest["metadata"]["namespace"], "shop");
    assert_eq!(
        manifest["spec"]["selector"]["matchLabels"],
        json!({ "app": "shop" })
    );
    assert_eq!(manifest["spec"]["match"], json!([{ "mode": "SERVER" }]));
    assert_says(&remarks, "can choose its own");
    for (given, missing) in [
        ("--namespace shop", "--selector"),
        ("--selector app=shop", "--namespace"),
    ] {
        let command =
            format!("render istio rules.json --image registry.test/r:1 --sidecar {given}");
        assert_says(
            &home.exits(2, &command).1,
            &format!("provided:\n  {missing}"),
        );
    }
}

#[test]
fn the_phase_and_the_pull_secret_can_be_chosen() {
    let home = Home::with("rules.json", limit_on("login", 1));
    for (flag, phase) in [("AUTHZ", "AUTHZ"), ("stats", "STATS"), ("authn", "AUTHN")] {
        let (manifest, _) = render(
            &home,
            &format!("rules.json --phase {flag} --pull-secret key"),
        );
        assert_eq!(manifest["spec"]["phase"], phase);
        assert_eq!(manifest["spec"]["imagePullSecret"], "key");
    }
    assert_says(
        &home.exits(2, "render istio rules.json --phase CUSTOM").1,
        "authz",
    );
}
