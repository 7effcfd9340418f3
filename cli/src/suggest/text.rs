//! Writes the suggested rules as a short form.
//!
//! A client's text reaches a value only through `names::pattern`, and a comment only through [`comment`].

use ipnet::IpNet;
use ratewall::acl::ActionKind;
use ratewall::bot::allow;
use ratewall::terminal::printable;
use ratewall_replay::report::Report;
use ratewall_replay::report::words::{about, count, number, percent};
use ratewall_replay::summary::RuleSummary;

use super::bots::Programs;
use super::limits::{Kind, Limit};

const WIDTH: usize = 110;
/// A limit that has not been fitted has this number, and so refuses nothing.
const UNREACHED: u64 = 1_000_000_000;

/// The rules so far.
pub(super) struct Draft {
    pub limits: Vec<Limit>,
    /// Otherwise `bots` is commented out.
    pub has_bots: bool,
    /// Beside the presets.
    pub allowed_bots: Vec<String>,
    /// The proxies whose X-Forwarded-For names the client.
    pub proxies: Vec<IpNet>,
}

/// What the replays have measured.
pub(super) struct Effects<'a> {
    /// Of the draft as it is.
    pub report: &'a Report<'a>,

    /// Under the draft's `bots`, even if that is commented out.
    pub programs: &'a Programs,
}

impl Draft {
    /// With `effects` it has comments, and is otherwise the same.
    pub(super) fn rules(&self, effects: Option<&Effects>) -> String {
        let mut lines = effects
            .map(|it| self.heading(it.report))
            .unwrap_or_default();
        lines.push(
            if self.limits.is_empty() {
                "limits: []"
            } else {
                "limits:"
            }
            .into(),
        );
        for (index, limit) in self.limits.iter().enumerate() {
            if let Some(rule) = effects.and_then(|it| it.report.summary.rules.get(index)) {
                lines.extend((index > 0).then(String::new));
                let sentences = limit.reasons.iter().cloned().chain([effect(rule)]);
                lines.extend(sentences.flat_map(|sentence| comment("  ", &sentence)));
            }
            lines.extend(members(limit));
        }
        lines.push(String::new());
        lines.extend(
            effects
                .map(|it| self.about_bots(it.programs))
                .unwrap_or_default(),
        );
        let allowed = allow::presets()
            .map(String::from)
            .chain(self.allowed_bots.iter().map(|name| format!("{name:?}")));
        let off = if self.has_bots { "" } else { "# " };
        lines.push(format!(
            "{off}bots: {{level: common, allow: [{}]}}",
            Vec::from_iter(allowed).join(", ")
        ));
        if !self.proxies.is_empty() {
            let ranges = Vec::from_iter(self.proxies.iter().map(IpNet::to_string));
            lines.push("\n# The log's clients are behind proxies in these ranges. Narrow them to your own.".into());
            lines.push(format!("settings:\n  ClientIP:\n    HeaderName: x-forwarded-for\n    TrustedRanges: {ranges:?}"));
        }
        lines.join("\n") + "\n"
    }

    fn heading(&self, report: &Report) -> Vec<String> {
        let total = report.summary.timeline.total;
        let refused = total.sum() - total.of(ActionKind::Allow) - total.of(ActionKind::Count);
        let mut sentences = vec![
            format!("Suggested for {}.", report.extent()),
            format!(
                "These rules would have refused {} of them ({}).",
                number(refused),
                percent(refused, total.sum())
            ),
        ];
        let (from_proxies, kind) = report.summary.proxies.found();
        if from_proxies * 2 > total.sum() {
            sentences.push(format!(
                "Before you enforce them: {} of the requests come from addresses that are {kind}. If those are proxies, \
                 many people share each count. Set settings.ClientIP, log X-Forwarded-For, and ask again.",
                percent(from_proxies, total.sum())
            ));
        }
        if !self
            .limits
            .iter()
            .any(|limit| matches!(limit.kind, Kind::Login(_)))
        {
            sentences.push("No login was found.".into());
        }
        sentences
            .iter()
            .flat_map(|sentence| comment("", sentence))
            .collect()
    }

    fn about_bots(&self, programs: &Programs) -> Vec<String> {
        let mut sentences = Vec::new();
        if programs.admitted.requests > 0 {
            sentences.push(format!(
                "Good bots, which `allow` lets in: {}.",
                programs.admitted.list()
            ));
        }
        let refused = programs.refused.requests;
        sentences.push(match refused {
            0 => "Bot control would have refused nothing.".into(),
            _ => format!(
                "Bot control would have refused {} ({}): {}.",
                count(refused, "request"),
                percent(refused, programs.requests),
                programs.refused.list()
            ),
        });
        if !self.has_bots {
            sentences.push("It is off, since the site serves these often. Allow those that you want, and remove the # below.".into());
        }
        sentences
            .iter()
            .flat_map(|sentence| comment("", sentence))
            .collect()
    }
}

fn members(limit: &Limit) -> Vec<String> {
    let number = limit.number.unwrap_or(UNREACHED);
    let mut members = vec![limit.scope.clone(), "by: ip".into()];
    match &limit.kind {
        // A refused attempt is no failure, so without a ban a guesser would get the limit in every window.
        Kind::Login(Some(failures)) => {
            members.extend([
                format!("failures: {failures}"),
                format!("limit: {number}/10m"),
                "ban: {for: 1h}".into(),
            ]);
        }
        Kind::Login(None) => members.push(format!("limit: {number}/10m")),
        Kind::Costly | Kind::Pages => members.push(format!("limit: {number}/minute")),
    }
    let rest = members.iter().map(|member| format!("    {member}"));
    [format!("  - name: {}", limit.name)]
        .into_iter()
        .chain(rest)
        .collect()
}

fn effect(rule: &RuleSummary) -> String {
    let (refused, requests) = (rule.timeline.total.sum(), count(rule.counted, "request"));
    if refused == 0 {
        let peak = number(rule.clients.peaks().highest());
        return format!("In this log: refuses none of {requests}; the highest count is {peak}.");
    }
    let (clients, is_estimate) = rule.clients.limited();
    let first = rule
        .clients
        .top(1)
        .pop()
        .and_then(|(_, client)| client.limited.as_ref()?.address);
    format!(
        "In this log: refuses {} of {requests} ({}), from {}{}.",
        number(refused),
        percent(refused, rule.counted),
        about(clients, is_estimate, "client"),
        first
            .map(|address| format!(", most from {address}"))
            .unwrap_or_default()
    )
}

/// Wraps the text, and escapes whatever could end a line.
fn comment(indent: &str, text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(format!("{indent}# {word}")),
        }
    }
    lines
}
