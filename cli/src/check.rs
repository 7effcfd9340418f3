//! `ratewall check`: what the filter would make of a configuration.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use ratewall::acl::WebAcl;
use ratewall::config::{self, Environment};
use ratewall::inspect::{describe, evasions, first_visit_warning};
use ratewall_convert as convert;

use crate::lost_counts::{self, RateRule};
use crate::pack::report;
use crate::{configuration, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    configuration: configuration::Args,
    /// Exit with 1 if there is a warning or a way round a rule, or if --against finds a loss
    #[arg(long)]
    strict: bool,
    /// The rules in force now; list the counts and bans that replacing them would lose
    #[arg(long, value_name = "OLD")]
    against: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let options = &args.configuration.conversion;
    let (acl, warnings_at_load) = configuration::load_counting_warnings(&args.configuration)?;
    let old = args.against.as_deref().map(|path| load_old(path, options));
    let old = old.transpose().context("--against")?;

    let tables = acl.sources.tables();
    let first_visit = first_visit_warning(&acl).map(|it| format!("warning: {it}"));
    let warnings = Vec::from_iter(first_visit.into_iter().chain(report::warnings(tables)));
    let ways_round = evasions(&acl);
    warnings.iter().for_each(|it| eprintln!("{it}"));
    ways_round
        .iter()
        .for_each(|it| eprintln!("way round: {it}"));

    let mut text = describe(&acl) + &report::describe(tables);
    let losses =
        old.map(|old| lost_counts::between(&RateRule::all_in(&old), &RateRule::all_in(&acl)));
    match losses.as_deref() {
        None => {}
        Some([]) => text.push_str("The edit keeps every count and ban.\n"),
        Some(losses) => {
            for (rule, why) in losses {
                text.push_str(&format!(
                    "The rule {rule} would lose its counts and bans: {why}\n"
                ));
            }
        }
    }
    output::print(&text)?;

    let findings = [
        (warnings_at_load + warnings.len(), "warning", "warnings"),
        (ways_round.len(), "way round", "ways round"),
        (
            losses.map_or(0, |it| it.len()),
            "rule that would lose its counts",
            "rules that would lose their counts",
        ),
    ];
    let found = findings.into_iter().filter(|(count, ..)| *count > 0);
    let found = Vec::from_iter(found.map(|(count, one, several)| {
        format!("{count} {}", if count == 1 { one } else { several })
    }));
    ensure!(
        !args.strict || found.is_empty(),
        "--strict: found {}",
        found.join(", ")
    );
    Ok(())
}

/// Only the rules matter, so its warnings are not shown and its lists are not read. It is often a copy from version
/// control, in a folder that lacks them.
fn load_old(path: &Path, options: &convert::Options) -> Result<WebAcl> {
    let (sources, _) = convert::read(&[path.into()])?;
    let load = |text: &str| {
        let loaded = config::load(text.as_bytes(), Environment::default());
        loaded
            .map(|it| it.acl)
            .map_err(|problem| anyhow!("{}: {problem}", path.display()))
    };
    // Counts belong to a statement as it is spelt, so this converts only what `run` would convert.
    match &sources[..] {
        [only]
            if !path.is_dir()
                && *options == convert::Options::default()
                && let Ok(acl) = load(&only.text) =>
        {
            Ok(acl)
        }
        _ => load(&convert::convert(&sources, options)?.text),
    }
}
