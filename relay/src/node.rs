//! A connection to a server that a Cluster or a sentinel has announced.
//!
//! They usually announce addresses, while certificates have names. So such a server's certificate may
//! be for its address, or for any name that `--redis` has. It is never left unchecked.

use std::net::{IpAddr, SocketAddr};
use std::sync::{LazyLock, OnceLock};

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster_async::Connect;
use redis::io::AsyncDNSResolver;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, IntoConnectionInfo,
    Pipeline, RedisError, RedisFuture, RedisResult, Value,
};

use super::log::ThrottledWarning;

/// A static, since the Cluster's client gives [`Connect`] no state of ours.
static NAMES: OnceLock<Vec<String>> = OnceLock::new();

/// Call this once, with the servers of `--redis`.
pub(crate) fn accept_names_of(given: &[Client]) {
    let name = |client: &Client| match client.get_connection_info().addr() {
        ConnectionAddr::TcpTls { host, .. } if host.parse::<IpAddr>().is_err() => {
            Some(host.clone())
        }
        _ => None,
    };
    NAMES.get_or_init(|| given.iter().filter_map(name).collect());
}

/// Names are tried first: where `--redis` has one, certificates usually have it too.
pub(crate) async fn open(
    server: ConnectionInfo,
    config: AsyncConnectionConfig,
) -> RedisResult<MultiplexedConnection> {
    let connect = async |server: ConnectionInfo, config: AsyncConnectionConfig| {
        let client = Client::open(server)?;
        client
            .get_multiplexed_async_connection_with_config(&config)
            .await
    };
    for name in NAMES.get().into_iter().flatten() {
        let mut target = server.addr().clone();
        let ConnectionAddr::TcpTls { host, .. } = &mut target else {
            break;
        };
        let Ok(address) = std::mem::replace(host, name.clone()).parse() else {
            break;
        };
        let config = config.clone().set_dns_resolver(Fixed(address));
        match connect(server.clone().set_addr(target), config).await {
            Err(error) if is_wrong_name(&error) => {}
            other => return other,
        }
    }
    connect(server, config).await
}

/// The error in words, with what to do about a certificate for another name.
pub(crate) fn describe(error: &RedisError) -> String {
    if is_wrong_name(error) {
        format!("{error}; add a --redis with a name that this certificate has")
    } else {
        error.to_string()
    }
}

/// By rustls's words, since the client's error does not give out the error inside it.
fn is_wrong_name(error: &RedisError) -> bool {
    error.is_io_error() && error.to_string().contains("not valid for name")
}

/// Resolves every name to one address.
struct Fixed(IpAddr);

impl AsyncDNSResolver for Fixed {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        _: &'b str,
        port: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        Box::pin(async move { Ok(Box::new(std::iter::once((self.0, port).into())) as Box<_>) })
    }
}

/// A node of a Cluster.
#[derive(Clone)]
pub(crate) struct Node(MultiplexedConnection);

impl Connect for Node {
    fn connect_with_config<'a, T>(server: T, config: AsyncConnectionConfig) -> RedisFuture<'a, Self>
    where
        T: IntoConnectionInfo + Send + 'a,
    {
        static FAILURES: LazyLock<ThrottledWarning> = LazyLock::new(ThrottledWarning::default);
        Box::pin(async move {
            let server = server.into_connection_info()?;
            let address = server.addr().to_string();
            // The Cluster's client would only say that it has no connection.
            let warn = |error: &RedisError| {
                let cause = describe(error);
                FAILURES.warn(format_args!(
                    "cannot connect to the Cluster's node {address}: {cause}"
                ));
            };
            open(server, config).await.inspect_err(warn).map(Node)
        })
    }
}

impl ConnectionLike for Node {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        self.0.req_packed_command(command)
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        pipeline: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        self.0.req_packed_commands(pipeline, offset, count)
    }

    fn get_db(&self) -> i64 {
        self.0.get_db()
    }
}
