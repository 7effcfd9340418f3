//! `ratewall test`: sends the requests in a file of rule tests through the engine, on a simulated clock.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use ratewall::SECOND;
use ratewall::acl::{ADDRESS_BAN, ActionKind, Decision, Match, Verdict, WebAcl};
use ratewall::config::Problem;
use ratewall::engine::offline::{Offline, OpenRequest, WholeRequest};
use ratewall::terminal::printable;
use ratewall_convert::Source;
use ratewall_convert::rule_tests::{self, Expect, Step, numbered};
use ratewall_replay::report::words::count;

use crate::described::{self, add_default};
use crate::sources::Once;
use crate::{configuration, output, pack};

/// The headers of a step that names no user agent. Without them, bot control would refuse every such step.
const BROWSER: [(&str, &str); 4] = [
    (
        "user-agent",
        "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    ),
    (
        "accept",
        "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    ),
    ("accept-language", "en-US,en;q=0.5"),
    ("accept-encoding", "gzip, deflate, br, zstd"),
];
const MAX_HELD: usize = 100_000;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    configuration: configuration::Args,
    /// A YAML list of steps, each like {request: POST /login, origin: 401, repeat: 6, expect: 429}; or - for standard input
    tests: PathBuf,
    #[command(flatten)]
    data: pack::Data,
}

pub(crate) fn run(args: Args) -> Result<()> {
    ensure!(
        args.configuration.file != *"-" || args.tests != *"-",
        "standard input cannot hold both the rules and the tests"
    );
    let environment = args.data.environment(args.configuration.wasm.as_deref())?;
    // Notes are for `check`, and would bury the results.
    let (mut acl, _) = configuration::load_except(
        &args.configuration,
        environment,
        &mut Once::Lenient,
        &Problem::is_note,
    )?;
    if std::mem::take(&mut acl.is_shadow) {
        eprintln!("note: the rules run in shadow, and are tested as they would act");
    }
    let file = args.tests.display().to_string();
    let source = Source::new(&file, ratewall_files::read_text(&args.tests)?);
    let steps = rule_tests::read(&source, &rule_names(&acl))?;

    let mut simulation = Simulation {
        held: BTreeMap::new(),
        sent: 0,
        proxy: Offline::new(acl),
    };
    let (mut tests, mut failed) = (0, 0);
    for step in &steps {
        let place = printable(format!("{file}: line {}", step.line));
        let failure = simulation.run(step).with_context(|| place.clone())?;
        if step.expect.is_none() && step.rule.is_none() {
            continue;
        }
        tests += 1;
        failed += u64::from(failure.is_some());
        let name = printable(&step.name);
        output::print(&match failure {
            None => format!("ok      {name}\n"),
            Some(why) => {
                let indented = why
                    .lines()
                    .map(|line| format!("        {line}").trim_end().to_owned() + "\n");
                format!(
                    "FAILED  {name} ({place})\n{}\n",
                    String::from_iter(indented)
                )
            }
        })?;
    }
    ensure!(failed == 0, "{failed} of {} failed", count(tests, "test"));
    Ok(output::print(&format!(
        "{} passed.\n",
        count(tests, "test")
    ))?)
}

/// Those of groups, and of the rules in them.
fn rule_names(acl: &WebAcl) -> Vec<&str> {
    let outlines = acl.outline().into_iter();
    let rules = outlines.flat_map(|outline| outline.group.into_iter().chain([outline.rule]));
    rules
        .map(|rule| rule.name.as_str())
        .chain([ADDRESS_BAN])
        .collect()
}

/// One proxy, and an origin that answers as the steps say.
struct Simulation<'a> {
    /// The requests that the origin has yet to answer, by when it will and then by their order.
    held: BTreeMap<(u64, u64), (OpenRequest, &'a Step)>,
    sent: u64,
    proxy: Offline,
}

impl<'a> Simulation<'a> {
    /// Returns why the step fails, if it does.
    fn run(&mut self, step: &'a Step) -> Result<Option<String>> {
        let mut failure = None;
        for number in 1..=step.repeat {
            self.pass_time_to(step.time);
            let open = self.proxy.send(request(step, number)?, |request, verdict| {
                if number == step.repeat && !is_as_expected(step, verdict) {
                    let explanation =
                        ratewall::inspect::explain(self.proxy.acl(), request, verdict);
                    failure = Some(format!(
                        "{}\n\n{explanation}",
                        printable(mismatch(step, verdict))
                    ));
                }
            });
            let open =
                open.context("the filter answers this path itself, and no rule sees the request")?;
            self.sent += 1;
            if !open.is_finished() {
                self.held
                    .insert((step.time + step.hold, self.sent), (open, step));
            }
            ensure!(
                self.held.len() <= MAX_HELD,
                "more than {MAX_HELD} requests are held at once"
            );
        }
        Ok(failure)
    }

    /// The clock jumps from one answer to the next, so a long wait costs nothing.
    fn pass_time_to(&mut self, time: u64) {
        while let Some(due) = self.held.first_entry().filter(|it| it.key().0 <= time) {
            let ((end, _), (mut open, step)) = due.remove_entry();
            self.proxy.set_time(end * SECOND);
            let body = step.response.body.as_deref().unwrap_or_default().as_bytes();
            open.answer(
                &described::response(step.status, &step.response.headers, body),
                body,
            );
        }
        self.proxy.set_time(time * SECOND);
    }
}

fn request(step: &Step, number: u64) -> Result<WholeRequest> {
    let fill = |text: &str| numbered(text, number);
    let headers = step.request.headers.iter();
    let mut headers = Vec::from_iter(headers.map(|(name, value)| (name.clone(), fill(value))));
    if headers.iter().all(|(name, _)| name != "user-agent") {
        BROWSER
            .iter()
            .for_each(|(name, value)| add_default(&mut headers, name, value));
    }
    headers.retain(|(name, value)| name != "user-agent" || !value.is_empty());
    let body = step
        .request
        .body
        .as_deref()
        .map(|body| fill(body).into_bytes());
    if body.as_deref().is_some_and(described::is_json) {
        add_default(&mut headers, "content-type", "application/json");
    }
    let request = described::Request {
        method: step.method.clone(),
        url: described::parse_url(&fill(&step.url)).map_err(|why| anyhow!(why))?,
        headers,
        body,
        from: fill(&step.from).parse()?,
        claims: serde_json::from_str(&fill(&serde_json::to_string(&step.claims)?))?,
    };
    Ok(request.whole())
}

/// What the client gets.
fn status(step: &Step, verdict: &Verdict) -> u16 {
    match &verdict.decision {
        Decision::Refuse(reply) => reply.status,
        _ => step.status,
    }
}

fn is_as_expected(step: &Step, verdict: &Verdict) -> bool {
    let is_named = |matched: &Match| {
        let mut rules = matched.group.into_iter().chain([matched.rule]);
        step.rule
            .as_ref()
            .is_none_or(|name| rules.any(|rule| rule.name == *name))
    };
    let is_right = match step.expect {
        Some(Expect::Action("count")) => {
            let counts = |matched: &Match| matched.action == ActionKind::Count && is_named(matched);
            return verdict.action() == ActionKind::Allow && verdict.matches.iter().any(counts);
        }
        Some(Expect::Action(action)) => verdict.action().name().eq_ignore_ascii_case(action),
        Some(Expect::Status(expected)) => status(step, verdict) == expected,
        None => true,
    };
    // A rule that only counted a request is not the one that refused it.
    let has_acted = match verdict.action() {
        ActionKind::Allow => verdict.matches.iter().any(is_named),
        _ => verdict.terminating().is_some_and(is_named),
    };
    is_right && (step.rule.is_none() || has_acted)
}

fn mismatch(step: &Step, verdict: &Verdict) -> String {
    let expected = match step.expect {
        Some(Expect::Status(status)) => status.to_string(),
        Some(Expect::Action(action)) => action.into(),
        None => "an action".into(),
    };
    let by = |name: Option<&String>| {
        name.map(|name| format!(" by the rule {name:?}"))
            .unwrap_or_default()
    };
    let (status, acting) = (
        status(step, verdict),
        by(verdict.terminating().map(|it| &it.rule.name)),
    );
    let found = match verdict.action() {
        ActionKind::Allow => format!("was allowed{acting}, and the origin answered {status}"),
        action => format!(
            "got {status} ({}){acting}",
            action.name().to_ascii_lowercase()
        ),
    };
    let which = match step.repeat {
        1 => "the request".into(),
        last => format!("request {last}"),
    };
    format!(
        "Expected {expected}{}, but {which} {found}.",
        by(step.rule.as_ref())
    )
}
