//! Members with a fixed inner shape: `httpRequest`, and an object of headers.

use serde::Deserialize;
use serde_json::Value;

use super::scalar::Scalar;
use crate::format::record::Record;
use crate::format::scan::{self, address_without_port};
use crate::format::{BAD_CLIENT, Format, Logged, NOT_HTTP, Text, Unreadable};

fn present(text: Text) -> Option<Text> {
    scan::is_present(&text).then_some(text)
}

/// The `httpRequest` of AWS WAF, or of Google Cloud's load balancers.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub(super) struct HttpRequest<'a> {
    #[serde(alias = "remoteIp")]
    client_ip: Scalar<'a>,
    #[serde(alias = "protocol")]
    http_version: Scalar<'a>,
    #[serde(alias = "requestMethod")]
    http_method: Scalar<'a>,
    headers: Vec<Header<'a>>,
    uri: Scalar<'a>,
    args: Scalar<'a>,
    request_id: Scalar<'a>,
    /// This and the next three are Google's.
    request_url: Option<Scalar<'a>>,
    status: Scalar<'a>,
    user_agent: Scalar<'a>,
    referer: Scalar<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Header<'a> {
    name: Scalar<'a>,
    value: Scalar<'a>,
}

impl<'a> HttpRequest<'a> {
    pub(super) fn fill(self, mut logged: Logged<'a>) -> Result<Logged<'a>, Unreadable> {
        let client = present(self.client_ip.into_text());
        let peer = client.map(|client| address_without_port(&client).ok_or(BAD_CLIENT));
        logged.peer = peer.transpose()?;
        logged.set_protocol(&self.http_version.into_text());
        logged.add(
            ":method",
            present(self.http_method.into_text()).ok_or(NOT_HTTP)?,
        );
        if let Some(url) = self.request_url {
            logged.format = Format::GoogleCloud;
            logged.add(":path", url.into_text());
            logged.split_whole_url();
            if let Some(status) = present(self.status.into_text()) {
                logged.status = scan::status(&status)?;
            }
            logged.add("user-agent", self.user_agent.into_text());
            logged.add("referer", self.referer.into_text());
            return Ok(logged);
        }
        logged.format = Format::AwsWaf;
        match (self.uri.into_text(), &*self.args.into_text()) {
            (path, b"") => logged.add(":path", path),
            (path, query) => logged.add(":path", [&path, &b"?"[..], query].concat()),
        }
        let pair = |header: Header<'a>| (header.name.into_text(), header.value.into_text());
        logged.headers.extend(self.headers.into_iter().map(pair));
        if logged.header("x-request-id").is_none() {
            logged.add("x-request-id", self.request_id.into_text());
        }
        Ok(logged)
    }
}

/// Caddy gives each header a list of values, and Cloudflare one value.
pub(super) fn add_headers(record: &mut Record, headers: Value) {
    for (name, values) in headers.as_object().into_iter().flatten() {
        let values = values
            .as_array()
            .map_or(std::slice::from_ref(values), Vec::as_slice);
        for value in values.iter().filter_map(Value::as_str) {
            let name = name.to_ascii_lowercase().into_bytes();
            record
                .headers
                .push((name.into(), value.as_bytes().to_vec().into()));
        }
    }
}
