//! The `ratewall` program. Exit status: 0 done, 1 bad input, 2 bad usage.

#![warn(unreachable_pub)]

mod admin;
mod check;
mod classic;
mod configuration;
mod console;
mod convert;
mod described;
mod explain;
mod help;
mod http_client;
mod lost_counts;
mod outlet;
mod output;
mod pack;
mod render;
mod replay;
mod run;
mod sources;
mod standard_error;
mod state;
mod suggest;
mod test;
mod unix_agent;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// AWS WAF's rate-based rules for Envoy and Istio
#[derive(Parser)]
#[command(name = "ratewall", version)]
enum Command {
    /// Load a configuration as the filter does, and print its rules in plain words
    Check(check::Args),
    /// Show what each rule makes of one request, and why; nothing is sent
    Explain(explain::Args),
    /// Run rule tests offline, on a simulated clock
    Test(test::Args),
    /// Start Envoy with the filter, and apply edits of the rules without a restart
    Run(Box<run::Args>),
    /// Print an Envoy bootstrap, an Istio WasmPlugin or an Envoy Gateway policy with the rules inside
    #[command(subcommand)]
    Render(render::Command),
    /// Print rules from the short form, Terraform, CloudFormation, the AWS CLI, WAF Classic or Curiefense as native JSON
    Convert(convert::Args),
    /// Update a rate-based rule in a file of WAF Classic's objects
    #[command(subcommand)]
    Classic(classic::Command),
    /// Write a copy of the filter with address data inside
    Pack(pack::Args),
    /// List the instances that rate rules are limiting, in a running proxy
    Keys(admin::keys::Args),
    /// Show the heaviest addresses, networks, paths or user agents of the last minute
    Top(admin::top::Args),
    /// Show what a key has used of a rule's limit, or every key's total of a quota
    Usage(admin::usage::Args),
    /// Show why a request or a client was refused lately
    Why(admin::why::Args),
    /// Ban addresses and ranges, or an instance of a rate rule, on every proxy of the fleet
    Ban(admin::ban::Args),
    /// Lift address bans, or release an instance of a rate rule and forget its count
    Unban(admin::unban::Args),
    /// List the address bans
    Bans(admin::bans::Args),
    /// Serve a live web page of traffic, limits and bans, on loopback
    Console(console::Args),
    /// Show whether a running proxy has an anti-DDoS event, or start or end one by hand
    Event(admin::event::Args),
    /// Link a fleet of proxies to Redis, so that they share counts and bans
    Relay(ratewall_relay::Args),
    /// Show what the rules would have done to the traffic in access logs
    Replay(replay::Args),
    /// Print rules for the site in access logs, with what each would have done to that traffic
    Suggest(suggest::Args),
    /// Print a script that makes a shell complete these commands and their options
    Completions {
        /// The shell that will load the script
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff; read it with `ratewall manual | man -l -`
    Manual,
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Check(args) => check::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Ban(args) => admin::ban::run(args),
        Command::Run(args) => run::run(*args),
        Command::Render(command) => render::run(command),
        Command::Convert(args) => convert::run(args),
        Command::Classic(command) => classic::run(command),
        Command::Pack(args) => pack::run(args),
        Command::Keys(args) => admin::keys::run(args),
        Command::Top(args) => admin::top::run(args),
        Command::Usage(args) => admin::usage::run(args),
        Command::Why(args) => admin::why::run(args),
        Command::Bans(args) => admin::bans::run(args),
        Command::Console(args) => console::run(args),
        Command::Unban(args) => admin::unban::run(args),
        Command::Event(args) => admin::event::run(args),
        Command::Relay(args) => standard_error::guard(|_| ratewall_relay::run(args)),
        Command::Replay(args) => replay::run(args),
        Command::Suggest(args) => suggest::run(args),
        Command::Test(args) => test::run(args),
        Command::Completions { shell } => help::completions(Command::command(), shell),
        Command::Manual => help::manual(Command::command()),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
