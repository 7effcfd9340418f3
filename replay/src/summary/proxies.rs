//! Notices a log whose clients are mostly a load balancer or a CDN, and not the real ones.

use std::net::IpAddr;

use ipnet::IpNet;

/// Private, shared, loopback and link-local addresses.
const PRIVATE: &str = "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 \
    ::1/128 fc00::/7 fe80::/10";
/// The main ranges that each provider publishes for its proxies. They need only be mostly right.
const PROVIDERS: [(&str, &str); 4] = [
    (
        "Cloudflare's",
        "173.245.48.0/20 103.21.244.0/22 103.22.200.0/22 103.31.4.0/22 141.101.64.0/18 108.162.192.0/18 \
         190.93.240.0/20 188.114.96.0/20 197.234.240.0/22 198.41.128.0/17 162.158.0.0/15 104.16.0.0/13 \
         104.24.0.0/14 172.64.0.0/13 131.0.72.0/22 2400:cb00::/32 2606:4700::/32 2a06:98c0::/29",
    ),
    (
        "CloudFront's",
        "130.176.0.0/16 64.252.64.0/18 64.252.128.0/18 15.158.0.0/16 70.132.0.0/18 3.172.0.0/18 18.68.0.0/16 \
         52.46.0.0/18 2600:9000::/28",
    ),
    (
        "Fastly's",
        "23.235.32.0/20 140.248.64.0/18 140.248.128.0/17 146.75.0.0/17 151.101.0.0/16 157.52.64.0/18 \
         167.82.0.0/17 199.232.0.0/16 2a04:4e40::/32 2a04:4e42::/32",
    ),
    (
        "those of Google's load balancers",
        "35.191.0.0/16 130.211.0.0/22",
    ),
];

/// How many requests came from each kind of proxy.
pub struct Proxies(Vec<Kind>);

struct Kind {
    /// Words that follow "addresses that are".
    name: &'static str,
    ranges: Vec<IpNet>,
    requests: u64,
}

impl Default for Proxies {
    fn default() -> Self {
        let kind = |(name, ranges): (&'static str, &str)| Kind {
            name,
            ranges: ranges
                .split(' ')
                .filter_map(|range| range.parse().ok())
                .collect(),
            requests: 0,
        };
        Self(
            [("private", PRIVATE)]
                .into_iter()
                .chain(PROVIDERS)
                .map(kind)
                .collect(),
        )
    }
}

impl Proxies {
    /// Counts a request from this address.
    pub fn add(&mut self, client: IpAddr) {
        let has_client = |kind: &&mut Kind| kind.ranges.iter().any(|range| range.contains(&client));
        if let Some(kind) = self.0.iter_mut().find(has_client) {
            kind.requests += 1;
        }
    }

    /// The ranges of each kind that has sent at least this many requests.
    pub fn ranges(&self, least: u64) -> Vec<IpNet> {
        let kinds = self.0.iter().filter(|kind| kind.requests >= least);
        kinds.flat_map(|kind| kind.ranges.clone()).collect()
    }

    /// The requests from all kinds, and the name of the commonest kind.
    pub fn found(&self) -> (u64, &'static str) {
        let commonest = self.0.iter().max_by_key(|kind| kind.requests);
        let requests = self.0.iter().map(|kind| kind.requests).sum();
        (requests, commonest.map_or("", |kind| kind.name))
    }
}
