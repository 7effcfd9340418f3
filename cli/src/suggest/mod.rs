//! `ratewall suggest`: a short form for the site in some access logs.
//!
//! It replays the logs three times: to find what needs a limit, to see how much clients ask of each such limit,
//! and to measure the very rules that it prints.

mod bots;
mod endpoints;
mod limits;
mod names;
mod passes;
mod text;

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use ratewall::acl::ActionKind;
use ratewall::config::{self, Environment};
use ratewall_convert::{Options, Source, convert};
use ratewall_replay::replayer::Replayer;
use ratewall_replay::report::{Report, terminal};
use ratewall_replay::summary::{Proxies, Summary};

use crate::replay::{LogArgs, no_request};
use crate::{output, pack};
use bots::Programs;
use endpoints::Endpoints;
use passes::Passes;
use text::{Draft, Effects};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    logs: LogArgs,
    /// A module from `ratewall pack`, whose address data verifies crawlers
    #[arg(long, value_name = "MODULE")]
    wasm: Option<PathBuf>,
    #[command(flatten)]
    data: pack::Data,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let environment = args.data.environment(args.wasm.as_deref())?;
    let mut passes = Passes::new(&args.logs)?;
    let mut draft = survey(&mut passes, environment)?;

    let replayer = load(&draft.rules(None), environment)?;
    let (summary, programs) = measure(&mut passes, &replayer)?;
    for (limit, rule) in draft.limits.iter_mut().zip(&summary.rules) {
        limit.fit(&rule.clients.peaks());
    }
    draft.has_bots = programs.is_harmless_to_refuse();

    let replayer = load(&draft.rules(None), environment)?;
    let (summary, with_limits) = measure(&mut passes, &replayer)?;
    let (reading, failure) = passes.take_reading();
    let report = Report {
        acl: replayer.acl(),
        files: &passes.files,
        reading,
        failure,
        summary,
        bots: None,
        top: None,
    };
    eprint!("{}", terminal::warnings(&report));
    let programs = if draft.has_bots {
        &with_limits
    } else {
        &programs
    };
    output::print(&draft.rules(Some(&Effects {
        report: &report,

        programs,
    })))?;
    report.failure.map_or(Ok(()), |failure| {
        Err(failure.context("the rules are for only a part of the logs"))
    })
}

/// Finds what needs a limit, with limits that refuse nothing yet.
fn survey(passes: &mut Passes, environment: Environment) -> Result<Draft> {
    // Until it is known which proxies are in front, a client is looked for behind all the usual ones.
    let mut draft = Draft {
        limits: Vec::new(),
        has_bots: true,
        allowed_bots: Vec::new(),
        proxies: Proxies::default().ranges(0),
    };
    let replayer = load(&draft.rules(None), environment)?;
    let (mut endpoints, mut programs, mut hops) = (
        Endpoints::default(),
        Programs::default(),
        Proxies::default(),
    );
    passes.each(replayer.acl(), |entry| {
        let (status, peer) = (entry.status, entry.peer.map(|peer| peer.ip()));
        let is_guess_possible = !entry.asks_for_credentials;
        replayer.send(entry, |request, verdict, _| {
            programs.add(request, verdict, status);
            let is_welcome = verdict.action() == ActionKind::Allow && bots::is_admitted(verdict);
            endpoints.add(
                request,
                verdict.time,
                status,
                is_guess_possible && !is_welcome,
            );
            if request.client() != peer {
                let forwarded =
                    String::from_utf8_lossy(request.header("x-forwarded-for").unwrap_or_default());
                let route = forwarded
                    .rsplit(',')
                    .filter_map(|hop| hop.trim().parse().ok());
                let others = route.take_while(|hop| Some(*hop) != request.client());
                others.chain(peer).for_each(|hop| hops.add(hop));
            }
        });
    })?;
    if programs.requests == 0 {
        let (reading, failure) = passes.take_reading();
        let (acl, files) = (replayer.acl(), &passes.files);
        let report = Report {
            acl,
            files,
            reading,
            failure,
            summary: Summary::new(acl),
            bots: None,
            top: None,
        };
        eprint!("{}", terminal::warnings(&report));
        return Err(no_request(report.failure));
    }
    // A stray X-Forwarded-For, as from a scanner on a cloud's network, is no reason to trust that network.
    draft.proxies = hops.ranges(programs.requests.div_ceil(10));
    draft.limits = limits::for_site(&endpoints);
    draft.allowed_bots = programs.good_but_refused();
    Ok(draft)
}

fn measure<'a>(passes: &mut Passes, replayer: &'a Replayer) -> Result<(Summary<'a>, Programs)> {
    let (mut summary, mut programs) = (Summary::new(replayer.acl()), Programs::default());
    passes.each(replayer.acl(), |entry| {
        let status = entry.status;
        let is_seen = replayer.send(entry, |request, verdict, demands| {
            summary.add(request, verdict, demands);
            programs.add(request, verdict, status);
        });
        summary.own_routes += u64::from(!is_seen);
    })?;
    summary.evictions = replayer.evictions();
    Ok((summary, programs))
}

/// Loads a short form as `check` would.
fn load(rules: &str, environment: Environment) -> Result<Replayer> {
    let native = convert(
        &[Source::new("the suggested rules", rules)],
        &Options::default(),
    )?
    .text;
    let loaded =
        config::load(native.as_bytes(), environment).map_err(|problem| anyhow!("{problem}"))?;
    Ok(Replayer::new(loaded.acl))
}
