//! `ratewall explain`: what each rule makes of one request. Nothing is sent.

use std::net::{IpAddr, SocketAddr};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ratewall::acl::WebAcl;
use ratewall::config::Environment;
use ratewall::rate::Ending;
use ratewall::request::{Body, Headers, Request};
use ratewall_replay::engine::Engine;

use crate::{configuration, output, pack};

const NEVER_SENT: &AsciiSet = &CONTROLS.add(b' ');

/// A header's name and value.
type Header = (String, String);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    configuration: configuration::Args,
    /// The request's URL, or only its path and query
    #[arg(value_parser = parse_url)]
    url: Url,
    /// The method [default: GET, or POST with a body]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    method: Option<String>,
    /// A header, as "Name: value"; may be repeated. No User-Agent is added
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = parse_header)]
    headers: Vec<Header>,
    /// The body, or @FILE for a file's bytes. It is a form unless a Content-Type says otherwise
    #[arg(
        short = 'd',
        long = "data",
        value_name = "BODY",
        allow_hyphen_values = true
    )]
    body: Option<String>,
    /// The address that the connection comes from
    #[arg(long, value_name = "ADDRESS", default_value = "192.0.2.1")]
    from: IpAddr,
    /// Explain the Nth of that many such requests, sent one after the other at one moment
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    repeat: u32,
    /// With --repeat, the status with which the origin answers the earlier requests
    #[arg(long, value_name = "CODE", default_value_t = 200, value_parser = clap::value_parser!(u16).range(100..600))]
    status: u16,
    /// With --repeat, a header of those responses; may be repeated
    #[arg(long = "response-header", value_name = "HEADER", value_parser = parse_header)]
    response_headers: Vec<Header>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: pack::Data,
}

/// The parts of a URL as they were written, since a rule may depend on how a path is spelt. Only what no
/// client sends as it stands is percent-encoded: spaces, control characters and letters beyond ASCII.
#[derive(Clone)]
struct Url {
    scheme: String,
    host: String,
    path: String,
}

fn parse_url(text: &str) -> Result<Url, &'static str> {
    let (scheme, rest) = text
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains(['/', '?']))
        .unwrap_or(("http", text));
    let scheme = scheme.to_ascii_lowercase();
    if text.is_empty() || !["http", "https"].contains(&&*scheme) {
        return Err("expected a URL that starts with http:// or https://, or a path");
    }
    // Clients do not send a fragment.
    let rest = rest.split('#').next().unwrap_or(rest);
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let host = authority
        .rsplit('@')
        .next()
        .filter(|host| !host.is_empty())
        .unwrap_or("example.com");
    let slash = if path.starts_with('/') { "" } else { "/" };
    let path = utf8_percent_encode(path, NEVER_SENT);
    Ok(Url {
        scheme,
        host: host.into(),
        path: format!("{slash}{path}"),
    })
}

fn parse_header(text: &str) -> Result<Header, &'static str> {
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
    let (name, value) = text
        .split_once(':')
        .filter(|(name, _)| is_name(name))
        .ok_or("write it as \"Name: value\"")?;
    Ok((name.to_ascii_lowercase(), value.trim().into()))
}

pub(crate) fn run(args: Args) -> Result<()> {
    let tables = args.data.tables(args.configuration.wasm.as_deref())?;
    let environment = Environment {
        tables,
        ..Environment::default()
    };
    let (mut acl, _) = configuration::load_into(&args.configuration, environment)?;
    acl.lists_instances = true;
    let request = args.request(&acl)?;
    let status = (":status".to_owned(), args.status.to_string());
    let response = Headers::new(&[&[status], &args.response_headers[..]].concat());
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_micros() as u64;

    let mut engine = Engine::new(&acl);
    for _ in 1..args.repeat {
        engine.evaluate(&request, now);
        engine.end_request(Ending::Response(&response), now);
    }
    let Some(verdict) = engine.evaluate(&request, now) else {
        let json =
            serde_json::json!({ "Verdict": { "Action": "OWN_ROUTE" }, "Labels": [], "Rules": [] });
        let text = "Verdict: the filter answers this path itself, and no rule sees the request.\n";
        return Ok(output::print(&if args.json {
            format!("{json:#}\n")
        } else {
            text.into()
        })?);
    };
    let explanation = ratewall::inspect::explain(&acl, &request, &verdict);
    let text = if args.json {
        explanation.to_json() + "\n"
    } else {
        explanation.to_string()
    };
    Ok(output::print(&text)?)
}

impl Args {
    /// The request as Envoy would show it to the filter.
    fn request(&self, acl: &WebAcl) -> Result<Request> {
        let body = self.body.as_deref().map(read_body).transpose()?;
        let given = |name: &str| {
            self.headers
                .iter()
                .find(|(found, _)| found == name)
                .map(|(_, value)| value.clone())
        };
        let method = self
            .method
            .clone()
            .unwrap_or_else(|| if body.is_some() { "POST" } else { "GET" }.into());
        let mut headers = vec![
            (
                ":authority".to_owned(),
                given("host").unwrap_or_else(|| self.url.host.clone()),
            ),
            (":path".into(), self.url.path.clone()),
            (":method".into(), method),
            (":scheme".into(), self.url.scheme.clone()),
        ];
        headers.extend(
            self.headers
                .iter()
                .filter(|(name, _)| name != "host")
                .cloned(),
        );
        if let Some(body) = &body {
            let defaults = [
                ("content-type", "application/x-www-form-urlencoded".into()),
                ("content-length", body.len().to_string()),
            ];
            headers.extend(
                defaults
                    .into_iter()
                    .filter(|(name, _)| given(name).is_none())
                    .map(|(name, value)| (name.into(), value)),
            );
        }
        // Without a port, the address is not taken to be in X-Forwarded-For too.
        let mut request = Request::new(
            acl.sources.clone(),
            Headers::new(&headers),
            Some(SocketAddr::new(self.from, 0)),
        );
        let mut prefix = body.unwrap_or_default();
        let oversize = prefix.len() > acl.body_limit;
        prefix.truncate(acl.body_limit);
        request.set_body(Some(Body { prefix, oversize }));
        Ok(request)
    }
}

fn read_body(argument: &str) -> Result<Vec<u8>> {
    use std::io::Read;
    const MAX_BYTES: u64 = 64 << 20;
    let Some(path) = argument.strip_prefix('@') else {
        return Ok(argument.into());
    };
    let mut body = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut body));
    read.with_context(|| format!("cannot read the body from {path}"))?;
    ensure!(
        body.len() as u64 <= MAX_BYTES,
        "{path} is larger than the limit of {} MiB",
        MAX_BYTES >> 20
    );
    Ok(body)
}
