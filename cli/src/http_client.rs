//! What every HTTP client of this program that may speak TLS starts from.

use std::sync::Arc;

use anyhow::{Result, bail};
use rustls::crypto::CryptoProvider;
use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::typestate::AgentScope;

/// The implementation of TLS's cryptography.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds without CMake"
)]
pub(crate) fn crypto_provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Settings that trust the system's authorities, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
///
/// Having none is an error only if `needs_tls`. A redirect may lead to TLS in either case.
pub(crate) fn config(needs_tls: bool) -> Result<ConfigBuilder<AgentScope>> {
    let found = rustls_native_certs::load_native_certs();
    if found.certs.is_empty() && needs_tls {
        let causes = found.errors.iter().map(|error| format!(" ({error})"));
        bail!(
            "found no trusted certificates{}; install the package ca-certificates, or name their file in SSL_CERT_FILE",
            causes.collect::<String>()
        );
    }
    let authorities = found.certs.iter();
    let authorities = authorities.map(|der| Certificate::from_der(der).to_owned());
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::from(authorities))
        .unversioned_rustls_crypto_provider(Arc::new(crypto_provider()));
    Ok(ureq::Agent::config_builder()
        .tls_config(tls.build())
        .user_agent(concat!("ratewall/", env!("CARGO_PKG_VERSION"))))
}
