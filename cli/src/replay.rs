//! `ratewall replay`: what the rules would have done to the requests in some access logs.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use ratewall::acl::WebAcl;
use ratewall::terminal::printable;

use crate::{configuration, output, pack};
use ratewall_replay::format::Field;
use ratewall_replay::logs::{self, Logs};
use ratewall_replay::replayer::Replayer;
use ratewall_replay::report::{self, Report};
use ratewall_replay::summary::{self, Bots, Summary};

/// The logs that a command reads.
#[derive(clap::Args)]
pub(crate) struct LogArgs {
    /// Access logs of any usual server, proxy, load balancer or CDN, plain or compressed; folders of them; or - for standard input
    #[arg(required = true, value_name = "LOG")]
    pub paths: Vec<PathBuf>,
    /// Where a JSON or W3C log has a part of the request under a name of its own, as in client=visitor.ip.
    /// PART is time, date, client, request, method, path, query, status, host, user-agent, x-forwarded-for, referer or cookie
    #[arg(long = "field", value_name = "PART=NAME")]
    pub fields: Vec<Field>,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    configuration: configuration::Args,
    #[command(flatten)]
    logs: LogArgs,
    /// Print one AWS WAF log record for each request, in place of the summary
    #[arg(long)]
    json: bool,
    /// Also write a report with plots, as one file
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// How many clients to list for each rule [default: 10, or 3 for a rule in a group]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(0..=summary::MAX_LISTED as i64))]
    top: Option<u16>,
    #[command(flatten)]
    data: pack::Data,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let files = logs::files(&args.logs.paths)?;
    check_paths(&args, &files)?;
    let environment = args.data.environment(args.configuration.wasm.as_deref())?;
    let replayer = Replayer::new(configuration::load_into(&args.configuration, environment)?.0);
    let acl = replayer.acl();
    let mut summary = Summary::new(acl);
    let mut bots = args
        .html
        .is_some()
        .then(|| Bots::new(environment))
        .transpose()?;

    let progress = if args.json && io::stdout().is_terminal() {
        ProgressBar::hidden()
    } else {
        logs::progress_bar(&files)?
    };
    let mut logs = Logs::open(
        &files,
        acl.fingerprint_headers(),
        &args.logs.fields,
        progress,
    )?;
    let mut records = args.json.then(|| BufWriter::new(io::stdout().lock()));
    let mut without_status = 0;
    for entry in &mut logs {
        let (version, lacks_status) = (entry.protocol.unwrap_or_default(), entry.status.is_none());
        let mut written = Ok(());
        let is_seen = replayer.send(entry, |request, verdict, demands| {
            without_status += u64::from(lacks_status);
            summary.add(request, verdict, demands);
            if let Some(bots) = &mut bots {
                bots.add(request, verdict);
            }
            if let Some(out) = &mut records {
                written = writeln!(
                    out,
                    "{}",
                    acl.log_record(request, verdict, version.as_bytes())
                );
            }
        });
        summary.own_routes += u64::from(!is_seen);
        if !is_still_read(written)? {
            records = None;
            if args.html.is_none() {
                return Ok(());
            }
        }
    }
    records
        .map(|mut out| is_still_read(out.flush()))
        .transpose()?;

    let (reading, failure) = logs.finish();
    warn_of_missing_responses(acl, without_status);
    summary.evictions = replayer.evictions();
    let report = Report {
        acl,
        files: &files,
        reading,
        failure,
        summary,
        bots: bots.map(Bots::into_categories),
        top: args.top.map(usize::from),
    };
    print_report(&args, report)
}

/// Logs keep no header or body of a response, and some keep no status.
fn warn_of_missing_responses(acl: &WebAcl, without_status: u64) {
    for outline in acl.outline() {
        let name = printable(&outline.rule.name);
        let Some(rate) = &outline.rate else { continue };
        if rate.reads_response_body() {
            eprintln!(
                "warning: {name} reads the response's body, which logs do not keep; no request is taken to have failed, and each has the default cost"
            );
        }
        if rate.policy.is_concurrent() {
            eprintln!(
                "warning: {name} limits the requests under way, and in a replay each ends at once; so its figures are too low, and no limit is suggested"
            );
        }
        for header in rate.response_headers() {
            if header != ":status" {
                eprintln!(
                    "warning: {name} reads the response header {header}, which logs do not keep; it is taken to be absent"
                );
            } else if without_status > 0 {
                eprintln!(
                    "warning: {name} counts failures by their status, which {without_status} requests in the log lack; they are taken to have succeeded"
                );
            }
        }
    }
    for warning in acl.blind_rules() {
        eprintln!("warning: {}", printable(warning));
    }
}

/// The error for logs that gave no request. `failure` is why one of them broke off.
pub(crate) fn no_request(failure: Option<anyhow::Error>) -> anyhow::Error {
    failure.unwrap_or_else(|| {
        anyhow::anyhow!(
            "found no request to replay; the formats are the combined format, nginx's JSON, and those of Envoy, \
             Istio, HAProxy, Traefik, Caddy, Nginx Proxy Manager, IIS, AWS WAF, Cloudflare, CloudFront, and the load \
             balancers of AWS, Google Cloud and Azure; for other JSON, name its members with --field PART=NAME"
        )
    })
}

fn print_report(args: &Args, report: Report) -> Result<()> {
    eprint!("{}", report::terminal::warnings(&report));
    if report.summary.timeline.span().is_none() {
        return Err(no_request(report.failure));
    }
    if !args.json {
        output::print(&report::terminal::summary(&report))?;
    }
    if let Some(path) = &args.html {
        ratewall_files::write_atomically(path, report::html::page(&report).as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("Wrote {}.", path.display());
    }
    let incomplete = |failure: anyhow::Error| Err(failure.context("the replay is incomplete"));
    report.failure.map_or(Ok(()), incomplete)
}

/// False once the pipe's reader has closed it, as `head` does.
fn is_still_read(written: io::Result<()>) -> Result<bool> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        other => other.map(|()| true).context("cannot write the records"),
    }
}

/// Finds mistakes before a replay that may take an hour.
fn check_paths(args: &Args, logs: &[PathBuf]) -> Result<()> {
    let rules = &args.configuration.file;
    ensure!(
        rules != "-" || logs.iter().all(|log| log != "-"),
        "standard input cannot hold both the rules and a log"
    );
    let Some(html) = &args.html else {
        return Ok(());
    };
    let inputs = logs.iter().chain([rules]).map(PathBuf::as_path);
    ratewall_files::check_output(html, inputs, "a report of replay", report::html::is_page)
}
