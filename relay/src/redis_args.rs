//! The options that say where Redis is, and how to sign in to it.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use redis::io::tcp::TcpSettings;
use redis::{
    ClientTlsConfig, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo, TlsCertificates,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

const PASSWORD_VARIABLE: &str = "RATEWALL_REDIS_PASSWORD";
const SENTINEL_PASSWORD_VARIABLE: &str = "RATEWALL_SENTINEL_PASSWORD";

#[derive(clap::Args)]
#[group(id = "redis_args")]
pub(crate) struct RedisArgs {
    /// redis://[USER[:PASSWORD]@]HOST[:PORT][/DB], or rediss:// for TLS. For a Cluster, any node,
    /// and with --sentinel-primary, any sentinel; repeat it to name more
    #[arg(long, value_name = "URL", required = true)]
    pub(crate) redis: Vec<String>,
    /// Use the primary that Redis Sentinel watches under this name. --redis then gives the
    /// sentinels' addresses, with the primary's user, password and database
    #[arg(long, value_name = "NAME")]
    pub(crate) sentinel_primary: Option<String>,
    /// The user on the sentinels, if it is not their default user
    #[arg(long, value_name = "USER", requires = "sentinel_primary")]
    sentinel_user: Option<String>,
    /// The authority that signed Redis's certificate, in PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    redis_ca: Option<PathBuf>,
    /// A client certificate for Redis, in PEM
    #[arg(long, value_name = "FILE", requires = "redis_key")]
    redis_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "redis_cert")]
    redis_key: Option<PathBuf>,
}

/// The URL may hold a password, so no error shows it.
pub(crate) fn parse(url: &str) -> Result<ConnectionInfo> {
    let node = url.into_connection_info().ok().context(
        "--redis: expected redis://[USER[:PASSWORD]@]HOST[:PORT][/DB], or rediss:// for TLS; \
         in a password, characters such as / and # must be percent-encoded",
    )?;
    let mut settings = node.redis_settings().clone().set_skip_set_lib_name();
    if let Some(password) = password_in(PASSWORD_VARIABLE) {
        ensure!(
            settings.password().is_none(),
            "give Redis's password in --redis or in {PASSWORD_VARIABLE}, not both"
        );
        settings = settings.set_password(password);
    }
    let tcp = TcpSettings::default().set_nodelay(true);
    Ok(node.set_redis_settings(settings).set_tcp_settings(tcp))
}

pub(crate) fn certificates(args: &RedisArgs) -> Result<Option<TlsCertificates>> {
    let root_cert = read_pem::<CertificateDer>(&args.redis_ca, "certificate")?;
    let certificate = read_pem::<CertificateDer>(&args.redis_cert, "certificate")?;
    let key = read_pem::<PrivateKeyDer>(&args.redis_key, "private key")?;
    let client = |(client_cert, client_key)| ClientTlsConfig {
        client_cert,
        client_key,
    };
    let client_tls = certificate.zip(key).map(client);
    let is_given = root_cert.is_some() || client_tls.is_some();
    Ok(is_given.then_some(TlsCertificates {
        client_tls,
        root_cert,
    }))
}

fn read_pem<T: PemObject>(path: &Option<PathBuf>, what: &str) -> Result<Option<Vec<u8>>> {
    let Some(path) = path else { return Ok(None) };
    let text = ratewall_files::read_text(path)?;
    ensure!(
        T::from_pem_slice(text.as_bytes()).is_ok(),
        "{} holds no {what} in PEM form",
        path.display()
    );
    Ok(Some(text.into_bytes()))
}

/// The settings for the sentinel at `node`. They have users of their own, and no databases.
pub(crate) fn for_sentinel(args: &RedisArgs, node: ConnectionInfo) -> Result<ConnectionInfo> {
    let mut settings = RedisConnectionInfo::default().set_skip_set_lib_name();
    let password = password_in(SENTINEL_PASSWORD_VARIABLE);
    if let Some(user) = &args.sentinel_user {
        ensure!(
            password.is_some(),
            "--sentinel-user needs its password in {SENTINEL_PASSWORD_VARIABLE}"
        );
        settings = settings.set_username(user);
    }
    if let Some(password) = password {
        settings = settings.set_password(password);
    }
    Ok(node.set_redis_settings(settings))
}

fn password_in(variable: &str) -> Option<String> {
    let password = env::var(variable).ok()?;
    // A secret that was made from a file often ends in a line break.
    let password = password.trim_end_matches(['\r', '\n']);
    (!password.is_empty()).then(|| password.into())
}
