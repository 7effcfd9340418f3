//! `ratewall console`: the on-call commands as one live web page, on loopback.
//!
//! The browser talks only to this program, which alone has the admin key.

mod actions;
mod server;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use anyhow::{Context, Result, anyhow};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use crate::admin::proxies::ProxyArgs;
use crate::output;
use actions::Actions;
use server::Server;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    /// A port, or a loopback address and a port [default: a free port on 127.0.0.1]
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// Print the page's URL as JSON
    #[arg(long)]
    json: bool,
}

fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text
        .trim_start_matches("localhost:")
        .trim_start_matches(':');
    let address = match port.parse::<u16>() {
        Ok(port) => SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
        Err(_) => {
            (text.parse()).or(Err("expected a port, or an address such as 127.0.0.1:9000"))?
        }
    };
    if !address.ip().is_loopback() {
        return Err(
            "the console listens only on loopback; from another machine, use `ssh -L 9000:127.0.0.1:9000`",
        );
    }
    Ok(address)
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.proxies
        .read(|proxies| proxies.ask(|target| target.rules()))?;
    let address = args.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    let mut secret = [0; 24];
    getrandom::fill(&mut secret).map_err(|error| anyhow!("cannot draw a secret: {error}"))?;
    let server = Server {
        address: listener.local_addr()?,
        secret: URL_SAFE_NO_PAD.encode(secret),
        actions: Actions::new(args.proxies)?,
    };
    let url = format!("http://{}/{}/", server.address, server.secret);
    let line = if args.json {
        json!({ "url": url }).to_string()
    } else {
        url
    };
    output::print(&(line + "\n"))?;
    eprintln!(
        "Open this URL in a browser. Whoever has it on this machine can ban and release. Ctrl-C stops the console."
    );
    server.serve(listener)
}
