//! `ratewall render`: prints a proxy's configuration with the rules inside. `ratewall run` uses the same parts.

pub(crate) mod address;
pub(crate) mod bootstrap;
pub(crate) mod capacity;
pub(crate) mod cluster;
mod envoy;
mod envoy_gateway;
mod fingerprints;
pub(crate) mod forwarding;
pub(crate) mod front;
mod image;
mod istio;
pub(crate) mod jwt;
mod kubernetes;
pub(crate) mod library;
pub(crate) mod module;
mod names;
pub(crate) mod options;
mod proxies;
pub(crate) mod rules;
pub(crate) mod side_listeners;
mod slashes;
pub(crate) mod upstreams;
mod yaml;

use anyhow::Result;

/// The proxies that there is a rendering for.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print an Envoy bootstrap with the filter in front of your servers
    Envoy(Box<envoy::Args>),
    /// Print an Istio WasmPlugin for a gateway
    Istio(istio::Args),
    /// Print an EnvoyExtensionPolicy for Envoy Gateway
    EnvoyGateway(envoy_gateway::Args),
}

/// What a proxy does if the module ever crashes.
#[derive(clap::ValueEnum, Clone, Copy, Default)]
pub(crate) enum OnFailure {
    /// Start it again, and answer 503 for about a second
    #[default]
    Reload,
    /// Pass that worker's requests unchecked from then on
    Open,
    /// Answer 503 on that worker from then on
    Closed,
}

/// Prints the rendering to standard output.
pub(crate) fn run(command: Command) -> Result<()> {
    let text = match command {
        Command::Envoy(args) => envoy::render(*args)?,
        Command::Istio(args) => istio::render(args)?,
        Command::EnvoyGateway(args) => envoy_gateway::render(args)?,
    };
    Ok(crate::output::print(&text)?)
}
