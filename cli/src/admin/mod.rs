//! `ratewall keys`, `ban` and `unban`, which call a proxy's admin routes.

pub(crate) mod ban;
pub(crate) mod event;
pub(crate) mod keys;
pub(crate) mod unban;

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ratewall::saved_state::BASE_PATH;
use ratewall::terminal::printable;
use serde_json::Value;
use ureq::Agent;
use ureq::config::{Config, ConfigBuilder};
use ureq::http::{Method, Request, Uri};
use ureq::typestate::AgentScope;

use crate::state::RunningProxy;
use crate::{http_client, unix_agent};

const KEY_VARIABLE: &str = "RATEWALL_ADMIN_KEY";
const TIMEOUT: Duration = Duration::from_secs(60);
/// Ten thousand instances with the longest keys take about half of this.
const MAX_ANSWER_BYTES: u64 = 64 << 20;

/// A running proxy.
#[derive(clap::Args)]
#[command(
    after_help = "With neither --url nor --state, the proxy is this user's only `ratewall run`."
)]
struct Proxy {
    /// The proxy, such as https://shop.example.com; its admin key comes from the variable RATEWALL_ADMIN_KEY
    #[arg(long, value_parser = parse_url)]
    url: Option<Uri>,
    /// The state folder of a `ratewall run` on this machine
    #[arg(long, value_name = "DIR", conflicts_with = "url")]
    state: Option<PathBuf>,
    /// The proxy's Settings.BasePath
    #[arg(long, value_name = "PATH", default_value = "/.ratewall")]
    base_path: String,
    /// Send the key to another machine without TLS, on a network that you trust
    #[arg(long)]
    allow_plain_http: bool,
}

/// One of its rate rules.
#[derive(clap::Args, serde::Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Rule {
    /// The name of a rate rule
    #[arg(long = "rule", value_name = "NAME")]
    name: String,
    /// For a rule in a rule group: the name of the web ACL's rule that refers to the group
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
}

/// Takes the site's URL, or that of the admin routes.
fn parse_url(text: &str) -> Result<Uri, String> {
    let url: Option<Uri> = text.trim().parse().ok();
    let url = url.filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    let url = url.ok_or("expected a URL that starts with http:// or https://")?;
    let has_user = url
        .authority()
        .is_some_and(|authority| authority.as_str().contains('@'));
    let path = url.path().trim_end_matches('/');
    if has_user || url.query().is_some() || !(path.is_empty() || path.ends_with("/admin")) {
        return Err(
            "expected only the scheme, host and port; give a Settings.BasePath with --base-path"
                .into(),
        );
    }
    Ok(url)
}

impl Rule {
    fn query(&self) -> String {
        let group = self
            .group
            .as_ref()
            .map(|group| format!("&group={}", encode(group.as_bytes())));
        format!(
            "rule={}{}",
            encode(self.name.as_bytes()),
            group.unwrap_or_default()
        )
    }

    /// The flags that name it.
    fn flags(&self) -> String {
        let group = self
            .group
            .as_ref()
            .map(|group| format!(" --group {}", keys::quote(group)));
        format!(
            "--rule {}{}",
            keys::quote(&self.name),
            group.unwrap_or_default()
        )
    }
}

impl Proxy {
    /// The body of a good answer. `rule` is the one that the route names, and `values` are an instance's key.
    fn call(
        &self,
        method: Method,
        route: &str,
        rule: Option<&Rule>,
        values: &[Vec<u8>],
    ) -> Result<String> {
        let (status, body) = self.target()?.send(method, route, values)?;
        match status {
            200 => Ok(body),
            401 => bail!("the proxy refused the key in {KEY_VARIABLE}"),
            _ => {
                let answer: Value = serde_json::from_str(&body).unwrap_or_default();
                let why = printable(answer["Message"].as_str().unwrap_or("the proxy refused"));
                bail!(
                    "{why}{}",
                    rule.and_then(|rule| self.advice(rule)).unwrap_or_default()
                )
            }
        }
    }

    fn rules(&self) -> Result<Vec<Rule>> {
        let answer = serde_json::from_str(&self.call(Method::GET, "rules", None, &[])?);
        let rules =
            answer.and_then(|mut answer: Value| serde_json::from_value(answer["Rules"].take()));
        rules.context("cannot read the proxy's answer")
    }

    /// A list of the proxy's rate rules, unless `wanted` names exactly one of them.
    fn advice(&self, wanted: &Rule) -> Option<String> {
        let rules = self.rules().ok()?;
        let is_wanted = |rule: &&Rule| {
            rule.name == wanted.name && (wanted.group.is_none() || rule.group == wanted.group)
        };
        if rules.is_empty() || rules.iter().filter(is_wanted).count() == 1 {
            return None;
        }
        let options: String = rules
            .iter()
            .map(|rule| format!("\n  {}", rule.flags()))
            .collect();
        Some(format!("; its rate rules are:{options}"))
    }

    fn target(&self) -> Result<Target> {
        let running = match (&self.url, &self.state) {
            (Some(url), _) => return self.target_at(url),
            (None, Some(folder)) => RunningProxy::of(folder)?,
            (None, None) => RunningProxy::only_one()?,
        };
        let config = Agent::config_builder().proxy(None);
        Ok(Target {
            agent: unix_agent::new(&running.socket, finish(config)),
            site: unix_agent::ORIGIN.into(),
            routes: format!("{BASE_PATH}/admin"),
            key: running.admin_key,
        })
    }

    fn target_at(&self, url: &Uri) -> Result<Target> {
        let (key, scheme) = (admin_key()?, url.scheme_str().unwrap_or_default());
        let (uses_tls, is_local) = (scheme == "https", is_local(url));
        ensure!(
            uses_tls || is_local || self.allow_plain_http,
            "nothing was sent: over http://, anyone on the way could read the admin key. Use https://, \
             or a tunnel to 127.0.0.1, or on a network that you trust, pass --allow-plain-http"
        );
        let proxy = ureq::Proxy::try_from_env().filter(|_| !is_local);
        Ok(Target {
            agent: finish(http_client::config(uses_tls)?.proxy(proxy)).into(),
            site: format!("{scheme}://{}", url.authority().context("no host")?),
            routes: match url.path().trim_end_matches('/') {
                "" => format!("/{}/admin", self.base_path.trim_matches('/')),
                path => path.into(),
            },
            key,
        })
    }
}

/// Where a proxy's admin routes are, and their key.
struct Target {
    agent: Agent,
    site: String,
    routes: String,
    key: String,
}

impl Target {
    fn send(&self, method: Method, route: &str, values: &[Vec<u8>]) -> Result<(u16, String)> {
        let Target {
            agent,
            site,
            routes,
            key,
        } = self;
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{site}{routes}/{route}"))
            .header("authorization", format!("Bearer {key}"));
        if !values.is_empty() {
            let values: Vec<_> = values.iter().map(|value| encode(value)).collect();
            request = request.header("ratewall-key", values.join(","));
        }
        let response = agent.run(request.body(())?);
        let mut response = response.with_context(|| format!("no answer from {site}"))?;
        let status = response.status().as_u16();
        ensure!(
            response.headers().contains_key("ratewall-admin-version"),
            "{site} answered {status}, and not from ratewall's admin routes; check the URL and --base-path, and that Settings.Admin is set"
        );
        let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES);
        Ok((
            status,
            body.read_to_string()
                .context("cannot read the proxy's answer")?,
        ))
    }
}

/// The agent follows no redirect, so the key goes only where the user said.
fn finish(config: ConfigBuilder<AgentScope>) -> Config {
    let config = config.http_status_as_error(false).max_redirects(0);
    config.timeout_global(Some(TIMEOUT)).build()
}

/// Whether the URL names this machine. `0.0.0.0` does, and `run` prints it.
fn is_local(url: &Uri) -> bool {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let address = host.parse().map(|address: IpAddr| address.to_canonical());
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.is_loopback() || address.is_unspecified())
}

fn admin_key() -> Result<String> {
    let key = std::env::var(KEY_VARIABLE).unwrap_or_default();
    let key = key.trim_start_matches('\u{feff}').trim();
    ensure!(
        !key.is_empty(),
        "set {KEY_VARIABLE} to the key in the proxy's Settings.Admin; for a `ratewall run` on this machine, leave out --url"
    );
    let is_fit = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(is_fit, "{KEY_VARIABLE} must be one line of printable ASCII");
    Ok(key.into())
}

fn encode(bytes: &[u8]) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    percent_encode(bytes, RESERVED).to_string()
}
