//! Connections to Redis: one server or a Cluster, with or without a password and TLS.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo,
    FromRedisValue, IntoConnectionInfo, RedisResult, TlsCertificates,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

const PASSWORD_VARIABLE: &str = "RATEWALL_REDIS_PASSWORD";
const TIMEOUT: Duration = Duration::from_secs(2);
/// Enough to follow a slot that has moved. After that the proxies try again.
const CLUSTER_RETRIES: u32 = 2;

#[derive(clap::Args)]
#[group(id = "link")]
pub struct Args {
    /// redis://[USER[:PASSWORD]@]HOST[:PORT][/DB], or rediss:// for TLS. For a Cluster, any node;
    /// repeat it to name more
    #[arg(long, value_name = "URL", required = true)]
    redis: Vec<String>,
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

/// How to reach Redis.
pub struct Link {
    nodes: Vec<Client>,
    certificates: Option<TlsCertificates>,
}

pub enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Link {
    pub fn new(args: &Args) -> Result<Self> {
        let certificates = certificates(args)?;
        let node = |url: &String| {
            let node = parse(url)?;
            let Some(certificates) = &certificates else {
                return Ok(Client::open(node)?);
            };
            ensure!(
                matches!(node.addr(), ConnectionAddr::TcpTls { .. }),
                "certificates are given, but --redis does not begin with rediss://"
            );
            Client::build_with_tls(node, certificates.clone()).context("cannot set up TLS")
        };
        Ok(Self {
            nodes: args.redis.iter().map(node).collect::<Result<_>>()?,
            certificates,
        })
    }

    /// Through the first node that answers.
    pub async fn connect(&self) -> Result<Connection> {
        let mut outcome = Err(anyhow!("no address"));
        for node in &self.nodes {
            // The client's errors repeat themselves in their sources.
            let address = node.get_connection_info().addr();
            outcome = (self.connect_to(node).await).map_err(|error| anyhow!("{address}: {error}"));
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn connect_to(&self, node: &Client) -> Result<Connection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        let mut single = node
            .get_multiplexed_async_connection_with_config(&config)
            .await?;
        let mut ask = redis::cmd("INFO");
        let info: String = ask.arg("cluster").query_async(&mut single).await?;
        if !info.contains("cluster_enabled:1") {
            // Relays that each picked one of them would count apart.
            ensure!(
                self.nodes.len() == 1,
                "--redis is repeated, but this server is not part of a Cluster"
            );
            return Ok(Connection::Single(single));
        }
        let mut cluster = ClusterClient::builder([node.get_connection_info().clone()])
            .connection_timeout(TIMEOUT)
            .response_timeout(TIMEOUT)
            .tcp_settings(TcpSettings::default().set_nodelay(true))
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(10)
            .max_retry_wait(100);
        if let Some(certificates) = &self.certificates {
            cluster = cluster.certs(certificates.clone());
        }
        let connection = cluster.build()?.get_async_connection().await?;
        Ok(Connection::Cluster(connection))
    }
}

impl Connection {
    pub async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }
}

/// The URL may hold a password, so no error shows it.
fn parse(url: &str) -> Result<ConnectionInfo> {
    let node = url.into_connection_info().ok().context(
        "--redis: expected redis://[USER[:PASSWORD]@]HOST[:PORT][/DB], or rediss:// for TLS; \
         in a password, characters such as / and # must be percent-encoded",
    )?;
    let mut settings = node.redis_settings().clone();
    let password = env::var(PASSWORD_VARIABLE).unwrap_or_default();
    // A secret that was made from a file often ends in a line break.
    let password = password.trim_end_matches(['\r', '\n']);
    if !password.is_empty() {
        ensure!(
            settings.password().is_none(),
            "give Redis's password in --redis or in {PASSWORD_VARIABLE}, not both"
        );
        settings = settings.set_password(password);
    }
    let tcp = TcpSettings::default().set_nodelay(true);
    Ok(node.set_redis_settings(settings).set_tcp_settings(tcp))
}

fn certificates(args: &Args) -> Result<Option<TlsCertificates>> {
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
