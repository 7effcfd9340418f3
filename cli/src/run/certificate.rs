//! `--tls-cert` and `--tls-key`.
//!
//! Envoy watches only for renames, and certbot replaces links. So this program watches the files,
//! and hands Envoy a copy once the two belong together.

use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Result, bail};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{Error, InconsistentKeys};

use super::admin::Resource;
use super::folder::PrivateFolder;
use super::process::Envoy;
use super::watch::Watch;
use crate::http_client;
use crate::render::bootstrap::certificate_resource;

pub(super) struct WatchedCertificate<'a> {
    /// The chain's file and the key's, which may be the same.
    files: [&'a Path; 2],
    watch: Watch,
}

impl<'a> WatchedCertificate<'a> {
    pub(super) fn new(files: [&'a Path; 2]) -> WatchedCertificate<'a> {
        WatchedCertificate {
            files,
            watch: Watch::new(files),
        }
    }

    /// `is_forced` loads them whatever the files look like.
    pub(super) fn load_if_changed(&mut self, is_forced: bool) -> Option<Result<String>> {
        self.watch.has_changed(is_forced).then(|| self.load())
    }

    /// The resource for Envoy.
    pub(super) fn load(&self) -> Result<String> {
        let [chain_file, key_file] = self.files.map(Path::display);
        let [chain_text, key_text] = self.files.map(ratewall_files::read_text);
        let (chain_text, key_text) = (chain_text?, key_text?);
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(chain_text.as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.with_context(|| {
            format!("{chain_file} is not a whole certificate chain in PEM form")
        })?;
        let key = PrivateKeyDer::from_pem_slice(key_text.as_bytes()).ok();
        let key = key.with_context(|| {
            format!("{key_file} holds no private key in PEM form without a password")
        })?;
        // Any other fault is Envoy's to judge, since it takes kinds of keys that rustls does not.
        let pair = CertifiedKey::from_der(chain, key, &http_client::crypto_provider());
        if let Err(Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) = pair {
            bail!("{key_file} is not the key of the first certificate in {chain_file}");
        }
        Ok(certificate_resource(&chain_text, &key_text))
    }
}

/// Has Envoy serve the certificate in `resource`, in place of the one in `file`.
pub(super) fn replace(
    resource: &str,
    envoy: &mut Envoy,
    folder: &PrivateFolder,
    file: &Path,
) -> Result<()> {
    let earlier =
        fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut publish = |text| envoy.update(Resource::Certificate, || folder.write(file, text));
    let outcome = publish(resource);
    if outcome
        .as_ref()
        .is_err_and(|error| !error.is::<io::Error>())
    {
        // Envoy keeps a certificate that it has refused, and would refuse every later listener for it.
        publish(&earlier)?;
    }
    outcome
}
