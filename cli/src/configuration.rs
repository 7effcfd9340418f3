//! The configuration that a command is given, loaded exactly as the filter loads it.

use std::cell::OnceCell;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use ratewall::acl::WebAcl;
use ratewall::config::{self, Environment, Problem};

use ratewall::terminal::printable;
use ratewall_convert as convert;

use crate::pack;
use crate::sources::{self, Once, Reader};

#[derive(clap::Args)]
#[group(id = "configuration")]
pub(crate) struct Args {
    /// The rules, in any dialect that `convert` takes; a folder; or - for standard input
    pub file: PathBuf,
    /// A module from `ratewall pack`, whose address data the rules use
    #[arg(long, value_name = "MODULE")]
    pub wasm: Option<PathBuf>,
    #[command(flatten)]
    pub conversion: convert::Options,
}

/// Takes any dialect. Warnings go to standard error. Also gives their number, without the notes.
pub(crate) fn load_counting_warnings(args: &Args) -> Result<(WebAcl, usize)> {
    let tables = args.wasm.as_deref().map(pack::tables_of).transpose()?;
    // The proxy's environment is not this program's.
    let variable = None;
    load_and_warn(
        args,
        Environment { tables, variable },
        &mut Once::Lenient,
        &|_| false,
    )
    .map(|(acl, _, count)| (acl, count))
}

/// For a command that knows more of the proxy than `args` says. Also gives the native JSON for the filter: the
/// file's own text, unless it had to be converted.
pub(crate) fn load_into(args: &Args, environment: Environment) -> Result<(WebAcl, String)> {
    load_except(args, environment, &mut Once::Lenient, &|_| false)
}

/// For a command that has its own way to read the files and URLs that the rules name, or that itself
/// provides what some warnings ask for, and so leaves those out.
pub(crate) fn load_except(
    args: &Args,
    environment: Environment,
    reader: &mut dyn Reader,
    is_provided: &dyn Fn(&Problem) -> bool,
) -> Result<(WebAcl, String)> {
    load_and_warn(args, environment, reader, is_provided).map(|(acl, text, _)| (acl, text))
}

fn load_and_warn(
    args: &Args,
    environment: Environment,
    reader: &mut dyn Reader,
    is_provided: &dyn Fn(&Problem) -> bool,
) -> Result<(WebAcl, String, usize)> {
    let mut lines = convert::Lines::default();
    let paths = std::slice::from_ref(&args.file);
    let (mut sources, mut warnings) = convert::read(paths)?;
    // A proxy refuses a list that has not been read yet.
    let load = |text: &str| {
        let mut environment = environment;
        environment
            .variable
            .take_if(|_| sources::may_be_named_in(text));
        config::load(text.as_bytes(), environment)
    };

    // Native JSON is loaded as it stands, so that problems have the file's own lines.
    let is_plain = !args.file.is_dir() && args.conversion == convert::Options::default();
    let as_it_stands = sources.first().filter(|_| is_plain).and_then(|source| {
        let loaded = load(&source.text);
        (loaded.is_ok() || convert::is_native(&source.text)).then_some(loaded)
    });
    let mut is_converted = as_it_stands.is_none();
    let (mut loaded, mut text) = match as_it_stands {
        Some(loaded) => (loaded, sources.remove(0).text),
        None => {
            let conversion = convert::convert(&sources, &args.conversion)?;
            warnings.extend(conversion.warnings);
            lines = conversion.lines;
            (load(&conversion.text), conversion.text)
        }
    };
    if loaded.is_ok() {
        let resolved = sources::resolve(&text, paths, reader, &mut warnings);
        let resolved = resolved.with_context(|| args.file.display().to_string())?;
        if resolved.is_some() || sources::may_be_named_in(&text) {
            is_converted |= resolved.is_some();
            text = resolved.unwrap_or(text);
            loaded = config::load(text.as_bytes(), environment);
        }
    }

    let document = OnceCell::new();
    let show = |problem: &Problem| {
        if is_converted {
            let acl = document.get_or_init(|| serde_json::from_str(&text).unwrap_or_default());
            let place = convert::place(acl, problem, &lines)
                .unwrap_or_else(|| args.file.display().to_string());
            format!("{place}: {}", convert::describe(acl, problem))
        } else {
            let excerpt = excerpt(&text, problem).unwrap_or_default();
            format!("{}: {problem}{excerpt}", args.file.display())
        }
    };
    let loaded = loaded.map_err(|problem| anyhow!(show(&problem)))?;
    let mut count = warnings.len();
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
    for problem in loaded.warnings.iter().filter(|it| !is_provided(it)) {
        count += usize::from(!problem.is_note());
        let level = if problem.is_note() { "note" } else { "warning" };
        eprintln!("{level}: {}", show(problem));
    }
    Ok((loaded.acl, text, count))
}

/// The part of the line around the problem, with a mark under it.
fn excerpt(text: &str, problem: &Problem) -> Option<String> {
    const AROUND: usize = 50;
    let (number, column) = problem.position?;
    let skipped = column.saturating_sub(AROUND + 1);
    let line = text.lines().nth(number.checked_sub(1)?)?;
    let part = |length: usize| {
        let characters: String = line.chars().skip(skipped).take(length).collect();
        printable(characters.replace(['\t', '\r'], " "))
    };
    let shown = part(2 * AROUND);
    // Settings hold secrets, and this output ends up in the logs of pipelines.
    let is_in_rules = ["Rules[", "Sets[", "Statement"]
        .iter()
        .any(|part| problem.path().contains(part));
    let signs = [
        "\"Settings\"",
        "\"Token\"",
        "\"Admin\"",
        "\"Fleet\"",
        "Secret",
        "\"Url\"",
        "\"d\"",
    ];
    let may_hold_secrets = |text: &str| signs.iter().any(|sign| text.contains(sign));
    if may_hold_secrets(if is_in_rules { line } else { text }) {
        return None;
    }
    let margin = " ".repeat(number.to_string().len());
    let before_mark = part(column.saturating_sub(skipped + 1));
    let mark = " ".repeat(before_mark.chars().count()) + "^";
    Some(format!(
        "\n  {number} | {}\n  {margin} | {mark}",
        shown.trim_end()
    ))
}
