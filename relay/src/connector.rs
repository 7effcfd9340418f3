//! Connections to Redis: one server, a Cluster, or the primary that Sentinel names,
//! with or without a password and TLS.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue,
    RedisResult, TlsCertificates,
};

use super::node::{self, Node};
use super::redis_args::{self, RedisArgs};
use super::sentinel::{Address, Sentinels};

const TIMEOUT: Duration = Duration::from_secs(2);
/// Enough to follow a slot that has moved. After that the proxies try again.
const CLUSTER_RETRIES: u32 = 2;

/// Knows how to reach Redis.
pub(crate) struct Connector {
    /// From `--redis`. With Sentinel, the first is the pattern for the primary's settings.
    nodes: Vec<Client>,
    certificates: Option<TlsCertificates>,
    sentinels: Option<Arc<Sentinels>>,
}

pub(crate) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection<Node>),
    /// To the server that the sentinels named as the primary.
    Primary(MultiplexedConnection, Address),
}

impl Connector {
    pub(crate) fn new(args: &RedisArgs) -> Result<Self> {
        let mut connector = Self {
            nodes: Vec::new(),
            certificates: redis_args::certificates(args)?,
            sentinels: None,
        };
        let mut sentinels = Vec::new();
        for url in &args.redis {
            let node = redis_args::parse(url)?;
            connector.nodes.push(connector.client(node.clone())?);
            if args.sentinel_primary.is_some() {
                sentinels.push(connector.client(redis_args::for_sentinel(args, node)?)?);
            }
        }
        node::accept_names_of(&connector.nodes);
        if let Some(name) = &args.sentinel_primary {
            connector.sentinels = Some(Arc::new(Sentinels::new(name, sentinels)));
        }
        Ok(connector)
    }

    fn client(&self, node: ConnectionInfo) -> Result<Client> {
        let Some(certificates) = &self.certificates else {
            return Ok(Client::open(node)?);
        };
        ensure!(
            matches!(node.addr(), ConnectionAddr::TcpTls { .. }),
            "certificates are given, but --redis does not begin with rediss://"
        );
        Client::build_with_tls(node, certificates.clone()).context("cannot set up TLS")
    }

    /// With Sentinel, asks for the primary once, and starts a task that keeps asking.
    pub(crate) async fn watch_sentinels(&self) {
        if let Some(sentinels) = &self.sentinels {
            sentinels.poll().await;
            tokio::spawn(sentinels.clone().watch());
        }
    }

    /// Fails if the connection is to a server that the sentinels no longer name as the primary.
    pub(crate) fn ensure_current(&self, connection: &Connection) -> Result<()> {
        if let (Some(sentinels), Connection::Primary(_, address)) = (&self.sentinels, connection) {
            let primary = sentinels.primary()?;
            let (host, port) = &primary;
            ensure!(
                primary == *address,
                "the primary has moved to {host}:{port}"
            );
        }
        Ok(())
    }

    async fn connect_to_primary(&self, address: Address) -> Result<Connection> {
        let pattern = self.nodes.first().context("no address")?;
        let pattern = pattern.get_connection_info().clone();
        let mut target = pattern.addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
            &mut target
        {
            (*host, *port) = address.clone();
        }
        let client = self.client(pattern.set_addr(target.clone()))?;
        let connection = open(&client).await;
        let connection =
            connection.map_err(|error| anyhow!("{target}: {}", node::describe(&error)))?;
        Ok(Connection::Primary(connection, address))
    }

    /// Connects to the primary that the sentinels name, or else through the first node that answers.
    pub(crate) async fn connect(&self) -> Result<Connection> {
        if let Some(sentinels) = &self.sentinels {
            return self.connect_to_primary(sentinels.primary()?).await;
        }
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
        let mut single = open(node).await?;
        let info: String = redis::cmd("INFO").query_async(&mut single).await?;
        ensure!(
            !info.contains("_mode:sentinel"),
            "this is a sentinel; name the primary that it watches with --sentinel-primary"
        );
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
        let connection = cluster.build()?.get_async_generic_connection().await?;
        Ok(Connection::Cluster(connection))
    }
}

async fn open(client: &Client) -> RedisResult<MultiplexedConnection> {
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT));
    node::open(client.get_connection_info().clone(), config).await
}

impl Connection {
    pub(crate) async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(connection) | Self::Primary(connection, _) => {
                command.query_async(connection).await
            }
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }
}
