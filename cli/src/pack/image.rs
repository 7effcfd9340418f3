//! The module as an OCI image archive, in the form that Istio pulls: one gzipped layer that holds `plugin.wasm`.
//!
//! The same module always gives the same bytes.

use std::io::{self, Write};

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";

pub(crate) fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

pub(crate) fn archive(module: &[u8]) -> io::Result<Vec<u8>> {
    let files = tar(&[("plugin.wasm", module)])?;
    let mut layer = GzEncoder::new(Vec::new(), Compression::default());
    layer.write_all(&files)?;
    let layer = layer.finish()?;
    // Istio ignores the platform, and Docker loads no image that is not for Linux.
    let config = json!({
        "architecture": "amd64", "os": "linux", "config": {},
        "rootfs": { "type": "layers", "diff_ids": [format!("sha256:{}", sha256(&files))] },
    });
    let config = config.to_string().into_bytes();
    let manifest = json!({
        "schemaVersion": 2,
        "mediaType": MANIFEST_TYPE,
        "config": descriptor("application/vnd.oci.image.config.v1+json", &config),
        "layers": [descriptor("application/vnd.oci.image.layer.v1.tar+gzip", &layer)],
        "annotations": { "module.wasm.image/variant": "compat" },
    });
    let manifest = manifest.to_string().into_bytes();
    let mut entry = descriptor(MANIFEST_TYPE, &manifest);
    entry["annotations"] = json!({ "org.opencontainers.image.ref.name": VERSION });
    let index = json!({ "schemaVersion": 2, "manifests": [entry] });

    let path = |blob: &[u8]| format!("blobs/sha256/{}", sha256(blob));
    let for_docker = json!([{
        "Config": path(&config), "Layers": [path(&layer)], "RepoTags": [format!("ratewall:{VERSION}")],
    }]);
    tar(&[
        ("oci-layout", br#"{"imageLayoutVersion":"1.0.0"}"#),
        ("index.json", index.to_string().as_bytes()),
        ("manifest.json", for_docker.to_string().as_bytes()),
        (&path(&manifest), &manifest),
        (&path(&config), &config),
        (&path(&layer), &layer),
    ])
}

fn descriptor(media_type: &str, blob: &[u8]) -> Value {
    json!({ "mediaType": media_type, "digest": format!("sha256:{}", sha256(blob)), "size": blob.len() })
}

fn tar(files: &[(&str, &[u8])]) -> io::Result<Vec<u8>> {
    let mut archive = tar::Builder::new(Vec::new());
    for (path, contents) in files {
        let mut header = tar::Header::new_ustar();
        header.set_entry_type(tar::EntryType::Regular);
        header.set_size(contents.len() as u64);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        archive.append_data(&mut header, path, *contents)?;
    }
    archive.into_inner()
}
