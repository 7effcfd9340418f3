//! Asks Redis Sentinel which server is the primary, and keeps asking.
//!
//! Waiting for a connection to fail would not be enough: after a failover, the old primary can go on
//! taking writes, and relays that stayed with it would count apart from the others.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client};
use tokio::task::JoinSet;

const POLL_PERIOD: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(1);

/// A host and a port.
pub(crate) type Address = (String, u16);

/// The sentinels that watch one primary, and their latest answer.
pub(crate) struct Sentinels {
    primary_name: String,
    sentinels: Vec<Arc<Sentinel>>,
    /// The address, or the reason why none has been learnt yet.
    primary: Mutex<Result<Address, String>>,
}

struct Sentinel {
    client: Client,
    connection: tokio::sync::Mutex<Option<MultiplexedConnection>>,
}

impl Sentinels {
    pub(crate) fn new(primary_name: &str, clients: Vec<Client>) -> Self {
        let sentinel = |client| {
            let connection = tokio::sync::Mutex::default();
            Arc::new(Sentinel { client, connection })
        };
        Self {
            primary_name: primary_name.into(),
            sentinels: clients.into_iter().map(sentinel).collect(),
            primary: Mutex::new(Err("no sentinel has answered".into())),
        }
    }

    /// The primary's address. While no sentinel answers, it is the last one that was learnt.
    pub(crate) fn primary(&self) -> Result<Address> {
        let primary = self.primary.lock().unwrap_or_else(PoisonError::into_inner);
        primary.clone().map_err(|reason| anyhow!(reason))
    }

    /// Polls for ever.
    pub(crate) async fn watch(self: Arc<Self>) {
        loop {
            tokio::time::sleep(POLL_PERIOD).await;
            self.poll().await;
        }
    }

    /// Asks all sentinels at once, and takes the address that most of them give. One that is cut off
    /// from the others may not know of a failover.
    pub(crate) async fn poll(&self) {
        let mut questions = JoinSet::new();
        for sentinel in &self.sentinels {
            questions.spawn(sentinel.clone().ask(self.primary_name.clone()));
        }
        let answers = questions.join_all().await;
        let addresses = || answers.iter().flatten();
        let mut primary = self.primary.lock().unwrap_or_else(PoisonError::into_inner);
        let support = |address: &&Address| {
            let votes = addresses().filter(|other| other == address).count();
            (votes, primary.as_ref() == Ok(address))
        };
        if let Some(address) = addresses().max_by_key(support) {
            *primary = Ok(address.clone());
        } else if let (Err(reason), Some(Err(error))) = (&mut *primary, answers.first()) {
            *reason = error.to_string();
        }
    }
}

impl Sentinel {
    async fn ask(self: Arc<Self>, primary_name: String) -> Result<Address> {
        let address = self.client.get_connection_info().addr();
        let answer = self.query(&primary_name).await;
        let answer = answer.map_err(|error| anyhow!("the sentinel {address}: {error}"))?;
        answer.with_context(|| {
            format!("the sentinel {address} watches no primary named {primary_name:?}")
        })
    }

    /// Keeps the connection only if it worked.
    async fn query(&self, primary_name: &str) -> redis::RedisResult<Option<Address>> {
        let mut kept = self.connection.lock().await;
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => {
                let config = AsyncConnectionConfig::new()
                    .set_connection_timeout(Some(TIMEOUT))
                    .set_response_timeout(Some(TIMEOUT));
                (self
                    .client
                    .get_multiplexed_async_connection_with_config(&config))
                .await?
            }
        };
        let mut command = redis::cmd("SENTINEL");
        command.arg("GET-MASTER-ADDR-BY-NAME").arg(primary_name);
        let answer = command.query_async(&mut connection).await?;
        *kept = Some(connection);
        Ok(answer)
    }
}
