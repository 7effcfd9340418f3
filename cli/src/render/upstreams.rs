//! `--upstream`: the servers behind Envoy, and the routes and clusters that reach them.

use std::str::FromStr;

use anyhow::{Result, ensure};

use super::cluster::{Pool, Server};
use super::slashes;
use super::yaml::{indented, quoted};

/// One `--upstream`.
#[derive(Clone)]
pub(crate) struct Upstream {
    /// In lower case, and perhaps with `*.` in front. `None` takes all hosts that no other one does.
    host: Option<String>,
    pub server: Server,
}

/// Takes `URL` or `HOST=URL`.
impl FromStr for Upstream {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Upstream, Self::Err> {
        // The path of a socket may hold an equals sign.
        let (host, url) = match text.split_once('=') {
            Some((host, url)) if !host.starts_with("unix:") => (host.trim(), url.trim()),
            _ => ("*", text),
        };
        let host = host.strip_suffix('.').unwrap_or(host);
        let is_label = |label: &str| {
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            !label.is_empty() && label.bytes().all(is_allowed)
        };
        let name = host.strip_prefix("*.").unwrap_or(host);
        if host != "*" && !name.split('.').all(is_label) {
            return Err(
                "before = give a host such as git.example.com or *.example.com, in ASCII, with no scheme or port",
            );
        }
        Ok(Upstream {
            host: (host != "*").then(|| host.to_ascii_lowercase()),
            server: url.parse()?,
        })
    }
}

impl Upstream {
    /// The names of its clusters: for [`Pool::Reused`], and for [`Pool::SingleUse`].
    pub(crate) fn cluster_names(&self) -> [String; 2] {
        // A dot in a cluster's name would end its label in the metrics.
        let name = match &self.host {
            Some(host) => format!("upstream/{}", host.replace('.', "/")),
            None => "upstream".into(),
        };
        let single_use = format!("single-use-{name}");
        [name, single_use]
    }

    /// Its items of `clusters`.
    pub(super) fn clusters(&self, max_connections: u64) -> Result<String> {
        let [reused, single_use] = self.cluster_names();
        let cluster = |name, pool| self.server.cluster(name, pool, max_connections);
        Ok(cluster(&reused, Pool::Reused)? + &cluster(&single_use, Pool::SingleUse)?)
    }

    /// Its items of `routes`.
    fn routes(&self, rewrites_host: bool) -> String {
        let [reused, single_use] = self.cluster_names().map(quoted);
        let rewrite = if rewrites_host {
            format!(
                ", host_rewrite_literal: {}",
                quoted(&*self.server.authority)
            )
        } else {
            String::new()
        };
        // Only then does a new connection cost little. With another machine, some hundreds a second would use up the ports.
        let (comment, for_changes) = if self.server.is_local_http() {
            (
                "Others must never be sent twice, so each gets a new connection.",
                &single_use,
            )
        } else {
            (
                "Others are sent again only if the upstream has seen nothing of them.",
                &reused,
            )
        };
        format!(
            r#"{}
# A WebSocket needs HTTP/1.1, and may be silent for any time.
- match: {{ prefix: /, headers: [{{ name: upgrade, string_match: {{ exact: websocket, ignore_case: true }} }}] }}
  route: {{ cluster: {single_use}, timeout: 0s, idle_timeout: 0s{rewrite} }}
# A request that only reads is sent again if the upstream closes the connection without an answer.
- match: {{ prefix: /, headers: [{{ name: ":method", string_match: {{ safe_regex: {{ regex: "GET|HEAD|OPTIONS" }} }} }}] }}
  route: {{ cluster: {reused}, timeout: 0s, idle_timeout: 3600s, retry_policy: {{ retry_on: reset, num_retries: 2 }}{rewrite} }}
# {comment}
- match: {{ prefix: / }}
  route: {{ cluster: {for_changes}, timeout: 0s, idle_timeout: 3600s, retry_policy: {{ retry_on: "reset-before-request,refused-stream" }}{rewrite} }}
"#,
            slashes::ROUTE
        )
    }
}

/// Fails if two upstreams are for the same requests.
pub(crate) fn check(upstreams: &[Upstream]) -> Result<()> {
    for (index, upstream) in upstreams.iter().enumerate() {
        let is_new = upstreams[..index]
            .iter()
            .all(|other| other.host != upstream.host);
        let which = match &upstream.host {
            Some(host) => format!("for {host}"),
            None => "without HOST=".into(),
        };
        ensure!(is_new, "there is more than one --upstream {which}");
    }
    Ok(())
}

/// The items of `virtual_hosts`. Each starts with `first_routes`.
pub(super) fn virtual_hosts(
    upstreams: &[Upstream],
    first_routes: &str,
    rewrites_host: bool,
) -> String {
    let virtual_host = |host: Option<&str>, routes: &str| {
        let (name, domains) = match host {
            Some(host) => (host, vec![host.to_owned(), format!("{host}.")]),
            None => ("all", vec!["*".into()]),
        };
        let routes = indented(&format!("{first_routes}{routes}"), 4);
        let (name, domains) = (quoted(name), quoted(domains));
        format!("- name: {name}\n  domains: {domains}\n  routes:\n    {routes}\n")
    };
    let mut hosts: String = upstreams
        .iter()
        .map(|upstream| virtual_host(upstream.host.as_deref(), &upstream.routes(rewrites_host)))
        .collect();
    if upstreams.iter().all(|upstream| upstream.host.is_some()) {
        let not_found = r#"- match: { prefix: / }
  direct_response: { status: 404, body: { inline_string: "No site of that name is served here.\n" } }"#;
        hosts += &virtual_host(None, not_found);
    }
    hosts
}
