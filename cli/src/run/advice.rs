//! Warns of what only the traffic shows: a proxy that hides the clients, an upstream that is down,
//! and an Envoy that is full.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use super::Args;
use super::admin::Admin;
use crate::render::capacity::Capacity;
use crate::render::forwarding::{Peers, Trust};
use crate::render::front::SAMPLED_PEERS;

/// How many sampled requests are judged together.
const BATCH: usize = 20;
/// After this many batches, Envoy reports one request in a hundred and no longer all.
const UNSAMPLED_BATCHES: u64 = 10;
const QUIET_AFTER_PROXY_WARNING: Duration = Duration::from_secs(3600);
const QUIET_AFTER_OUTAGE_WARNING: Duration = Duration::from_secs(60);
/// With fewer connections than this, the limit on open files is worth a remark at the start.
const FEW_CONNECTIONS: u64 = 5000;
const MORE_FILES: &str = "allow more open files with `ulimit -n` or systemd's LimitNOFILE";
const NGINX_SETTINGS: &str = "    proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    proxy_set_header X-Forwarded-Proto $scheme;
    proxy_set_header Host $host;";

pub(super) struct Advice<'a> {
    args: &'a Args,
    capacity: Capacity,
    reports: Receiver<String>,
    /// For each request of the current batch: its peer, unless a trusted proxy named the client.
    batch: Vec<Option<IpAddr>>,
    batches: u64,
    is_sampling: bool,
    /// The counters at the last look.
    counters: HashMap<String, u64>,
    /// When each subject was last warned of.
    warned: HashMap<String, Instant>,
}

impl<'a> Advice<'a> {
    /// The sender is for Envoy's reports of peers.
    pub(super) fn new(args: &'a Args, capacity: Capacity) -> (Advice<'a>, SyncSender<String>) {
        if capacity.clients < FEW_CONNECTIONS {
            eprintln!("warning: {}", limit_on_connections(capacity));
        }
        let (sender, reports) = mpsc::sync_channel(BATCH * UNSAMPLED_BATCHES as usize);
        let advice = Advice {
            args,
            capacity,
            reports,
            batch: Vec::new(),
            batches: 0,
            is_sampling: false,
            counters: HashMap::new(),
            warned: HashMap::new(),
        };
        (advice, sender)
    }

    /// Reads the reports that have come.
    pub(super) fn on_peers(&mut self, admin: &Admin, trust: &Trust) {
        let reports: Vec<_> = self
            .reports
            .try_iter()
            .take(BATCH * UNSAMPLED_BATCHES as usize)
            .collect();
        for report in reports {
            let (peer, client) = report.rsplit_once(' ').unwrap_or_default();
            // A peer on a Unix socket has a path, and counts as loopback.
            let peer = peer.parse().unwrap_or(Ipv4Addr::LOCALHOST.into());
            self.batch.push(client.trim().is_empty().then_some(peer));
            if self.batch.len() == BATCH {
                if let Some(warning) = hidden_clients(&self.batch, trust) {
                    self.warn("proxy", QUIET_AFTER_PROXY_WARNING, &warning);
                }
                self.batch.clear();
                self.batches += 1;
            }
        }
        if self.batches >= UNSAMPLED_BATCHES && !self.is_sampling {
            self.is_sampling = admin.post(&format!("/runtime_modify?{SAMPLED_PEERS}=1"));
        }
    }

    pub(super) fn on_statistics(&mut self, admin: &Admin) {
        let pattern = "upstream_cx_(connect_fail|none_healthy|overflow)$|global_cx_overflow$|rq_overload_close$";
        for (name, value) in admin.stats(pattern).unwrap_or_default() {
            if value <= self.counters.insert(name.clone(), value).unwrap_or(0) {
                continue;
            }
            let is_its_cluster =
                |cluster: &String| name.starts_with(&format!("cluster.{cluster}."));
            let mut upstreams = self.args.upstream.iter();
            let warning = match upstreams.find(|it| it.cluster_names().iter().any(is_its_cluster)) {
                Some(upstream) if name.ends_with("overflow") => format!(
                    "requests are waiting for one of the {} connections to {}; {MORE_FILES}",
                    self.capacity.per_cluster, upstream.server
                ),
                Some(upstream) => format!(
                    "cannot connect to {}, so its clients get 503; check that it runs, and for https:// that its certificate is trusted",
                    upstream.server
                ),
                None if name.ends_with("global_cx_overflow") => {
                    format!(
                        "connections are being refused: {}",
                        limit_on_connections(self.capacity)
                    )
                }
                None if name.ends_with("overload_close") => {
                    "Envoy is short of memory, so requests get 503".into()
                }
                None => continue,
            };
            self.warn(&warning, QUIET_AFTER_OUTAGE_WARNING, &warning);
        }
    }

    fn warn(&mut self, subject: &str, quiet: Duration, warning: &str) {
        if self
            .warned
            .get(subject)
            .is_none_or(|last| last.elapsed() >= quiet)
        {
            self.warned.insert(subject.into(), Instant::now());
            eprintln!("warning: {warning}");
        }
    }
}

fn limit_on_connections(capacity: Capacity) -> String {
    let clients = capacity.clients;
    if capacity.lacks_files() {
        format!("the limit on open files leaves room for {clients} connections; {MORE_FILES}")
    } else {
        format!("Envoy takes at most {clients} connections")
    }
}

/// The warning, if most of these requests look like those of a proxy that does not name its clients.
fn hidden_clients(batch: &[Option<IpAddr>], trust: &Trust) -> Option<String> {
    let is_trusted = |peer: &IpAddr| match &trust.peers {
        Peers::None => false,
        Peers::Within(ranges) => ranges.iter().any(|range| range.contains(peer)),
        Peers::All => true,
    };
    let (peers, all) = (|| batch.iter().flatten(), batch.len());
    let unnamed = peers().filter(|peer| is_trusted(peer)).count();
    if unnamed * 2 > all {
        let header = &trust.header;
        let settings = match &**header {
            "x-forwarded-for" => NGINX_SETTINGS.into(),
            _ => format!("    proxy_set_header {header} $remote_addr;"),
        };
        return Some(format!(
            "ALL VISITORS MAY COUNT AS ONE CLIENT. {unnamed} of {all} recent requests had no address in the header {header}.\n  \
             If they came through a proxy, have it send that. In nginx:\n{settings}"
        ));
    }
    let count = |peer: &IpAddr| peers().filter(|other| *other == peer).count();
    let peer = peers().find(|peer| is_private(**peer) && count(peer) * 2 > all)?;
    Some(format!(
        "ALL VISITORS MAY COUNT AS ONE CLIENT. {} of {all} recent requests came from {peer}, whose X-Forwarded-For is ignored.\n  \
         If that is your proxy, add it to --trusted-ranges, as in --trusted-ranges {peer}, and have it send the header. In nginx:\n{NGINX_SETTINGS}",
        count(peer)
    ))
}

fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            // 100.64.0.0/10, which cloud networks and Tailscale use.
            let is_shared = matches!(address.octets(), [100, 64..128, ..]);
            address.is_private() || address.is_loopback() || address.is_link_local() || is_shared
        }
        IpAddr::V6(address) => {
            address.is_unique_local() || address.is_loopback() || address.is_unicast_link_local()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_private_peer_with_most_of_the_requests_is_taken_for_a_proxy() {
        let warning = |peers: &[&str]| {
            let batch: Vec<_> = peers.iter().map(|peer| peer.parse().ok()).collect();
            hidden_clients(&batch, &Trust::default())
        };
        let said = warning(&["172.17.0.1", "192.0.2.1", "172.17.0.1"]).unwrap();
        assert!(said.contains("--trusted-ranges 172.17.0.1"), "{said}");
        assert_eq!(warning(&["192.0.2.1"; 3]), None);
        assert_eq!(warning(&["10.0.0.1", "10.0.0.2", "10.0.0.3"]), None);
    }
}
