//! `ratewall explain`: what each rule makes of one request. Nothing is sent.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use ratewall::engine::offline::Offline;
use serde_json::{Map, Value, json};

use crate::described::{self, Header, Url, parse_header, parse_url};
use crate::{configuration, output, pack};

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
    /// A claim of a verified token, as in plan=pro; may be repeated, and a repeated name makes a list
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim)]
    claims: Vec<(String, String)>,
    /// Explain the Nth of that many such requests, sent at one moment. The earlier ones are answered, and still under way
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    repeat: u32,
    /// With --repeat, the status with which the origin answers the earlier requests
    #[arg(long, value_name = "CODE", default_value_t = 200, value_parser = clap::value_parser!(u16).range(100..600))]
    status: u16,
    /// With --repeat, a header of those responses; may be repeated
    #[arg(long = "response-header", value_name = "HEADER", value_parser = parse_header)]
    response_headers: Vec<Header>,
    /// With --repeat, the body of those responses, or @FILE for a file's bytes
    #[arg(long, value_name = "BODY", allow_hyphen_values = true)]
    response_body: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: pack::Data,
}

fn parse_claim(text: &str) -> Result<(String, String), &'static str> {
    let claim = text.split_once('=').filter(|(name, _)| !name.is_empty());
    let (name, value) = claim.ok_or("write it as NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

pub(crate) fn run(args: Args) -> Result<()> {
    let environment = args.data.environment(args.configuration.wasm.as_deref())?;
    let proxy = Offline::new(configuration::load_into(&args.configuration, environment)?.0);
    let request = args.request()?.whole();
    let body = args
        .response_body
        .as_deref()
        .map(read_body)
        .transpose()?
        .unwrap_or_default();
    let response = described::response(args.status, &args.response_headers, &body);
    proxy.set_time(SystemTime::now().duration_since(UNIX_EPOCH)?.as_micros() as u64);

    // These keep their places in the rules on concurrent requests.
    let mut under_way = Vec::new();
    for _ in 1..args.repeat {
        if let Some(mut open) = proxy.send(request.clone(), |_, _| {}) {
            open.answer(&response, &body);
            under_way.extend((!open.is_finished()).then_some(open));
        }
    }
    let mut explanation = None;
    proxy.send(request, |request, verdict| {
        explanation = Some(ratewall::inspect::explain(proxy.acl(), request, verdict));
    });
    let own_route = json!({ "Verdict": { "Action": "OWN_ROUTE" }, "Labels": [], "Rules": [] });
    Ok(output::print(&match explanation {
        Some(explanation) if args.json => explanation.to_json() + "\n",
        Some(explanation) => explanation.to_string(),
        None if args.json => format!("{own_route:#}\n"),
        None => {
            "Verdict: the filter answers this path itself, and no rule sees the request.\n".into()
        }
    })?)
}

impl Args {
    fn request(&self) -> Result<described::Request> {
        // Rules read a list of one as they do a single value.
        let mut claims = Map::new();
        for (name, value) in &self.claims {
            if let Value::Array(values) = claims.entry(name).or_insert(json!([])) {
                values.push(value.as_str().into());
            }
        }
        Ok(described::Request {
            method: self.method.clone(),
            url: self.url.clone(),
            headers: self.headers.clone(),
            body: self.body.as_deref().map(read_body).transpose()?,
            from: self.from,
            claims,
        })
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
