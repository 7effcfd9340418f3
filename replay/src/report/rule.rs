//! What both reports say about one rule.

use ratewall::Micros;
use ratewall::inspect::{EXACT_DISTINCT_VALUES, RateOutline, duration};
use ratewall::rate::key::InstanceKey;

use super::Report;
use super::words::{self, about, count, number};
use crate::summary::{Basis, Client, MAX_LISTED, Peaks, RuleSummary, Suggestion};
use ratewall::terminal::printable_prefix;

const LISTED_PATHS: usize = 5;

pub(super) struct RuleReport<'a> {
    pub summary: &'a RuleSummary<'a>,
    pub name: String,
    /// For a rate rule that counted something, and whose limit the user can change.
    pub peaks: Option<Peaks>,
    /// What it needs and the log lacks.
    pub gaps: Vec<String>,
    top: Option<usize>,
}

/// One client in a rule's list.
pub(super) struct Row {
    pub who: String,
    pub peak: u64,
    pub requests: u64,
    pub span: Option<(Micros, Micros)>,
    pub agent: Vec<u8>,
}

impl<'a> RuleReport<'a> {
    pub(super) fn new(summary: &'a RuleSummary<'a>, report: &Report) -> Self {
        let outline = &summary.outline;
        let path = outline.group.into_iter().chain([outline.rule]);
        let explain = |need| report.summary.gaps.explain(need, &report.reading);
        Self {
            summary,
            name: (path.map(|rule| words::name(&rule.name)).collect::<Vec<_>>()).join(" / "),
            peaks: (summary.counted > 0 && !outline.is_built_in).then(|| summary.clients.peaks()),
            gaps: outline.needs.iter().filter_map(explain).collect(),
            top: report.top,
        }
    }

    pub(super) fn rate(&self) -> Option<&'a RateOutline<'a>> {
        self.summary.outline.rate.as_ref()
    }

    pub(super) fn matched(&self) -> u64 {
        self.summary.timeline.total.sum()
    }

    /// Groups have dozens of such rules, so each gets less room.
    pub(super) fn is_minor(&self) -> bool {
        self.summary.outline.group.is_some() && self.rate().is_none()
    }

    /// Whether there is nothing to say but that it matched nothing.
    pub(super) fn is_idle(&self) -> bool {
        let has_counted = self.summary.counted + self.summary.missing_key > 0;
        self.matched() == 0 && (self.summary.outline.is_built_in || !has_counted)
    }

    /// "over 100 in 5 minutes: block"
    pub(super) fn definition(&self) -> String {
        let actions = self.summary.outline.actions.iter();
        let actions = actions.map(|action| words::verb(*action));
        let Some(rate) = self.rate() else {
            return actions.collect();
        };
        let measure = match rate.policy.lowest() {
            1 => self.measure().replace("s in", " in"),
            _ => self.measure(),
        };
        let mut window = Some(format!(" {measure}"));
        let tiers = rate.policy.thresholds.iter().zip(actions);
        let tiers = tiers.map(|(threshold, action)| {
            let ban = threshold.ban_seconds;
            let ban = ban.map_or(String::new(), |seconds| {
                format!(" for {}", duration(seconds))
            });
            let (limit, window) = (number(threshold.limit), window.take().unwrap_or_default());
            format!("over {limit}{window}: {action}{ban}")
        });
        tiers.collect::<Vec<_>>().join("; ")
    }

    /// "requests in 5 minutes"
    pub(super) fn measure(&self) -> String {
        self.rate().map_or(String::new(), |rate| {
            let what = rate.unit();
            format!("{what} {}", rate.span())
        })
    }

    /// What it did, in sentences.
    pub(super) fn findings(&self) -> Vec<String> {
        let (summary, mut sentences) = (self.summary, Vec::new());
        if let Some(peaks) = &self.peaks {
            let clients = about(peaks.clients(), peaks.is_estimate(0), "client");
            let requests = count(summary.counted, "request");
            sentences.push(format!("Counted {requests} from {clients}."));
        }
        if summary.missing_key > 0 {
            let requests = count(summary.missing_key, "request");
            sentences.push(format!("Skipped {requests} that lacked a part of its key."));
        }
        let verb = self.rate().map_or("Matched", |_| "Limited");
        sentences.push(match self.matched() {
            0 => format!("{verb} no request."),
            requests => {
                let (clients, is_estimate) = summary.clients.limited();
                let actions = summary.timeline.total.iter();
                let actions =
                    actions.map(|(action, n)| format!("{} {}", number(n), words::outcome(action)));
                format!(
                    "{verb} {} from {}: {}.",
                    count(requests, "request"),
                    about(clients, is_estimate, "client"),
                    actions.collect::<Vec<_>>().join(", ")
                )
            }
        });
        sentences.extend(self.top_paths());
        sentences
    }

    fn top_paths(&self) -> Option<String> {
        let paths = &self.summary.paths;
        let at_least = if paths.has_overflowed {
            "at least "
        } else {
            ""
        };
        let show = |(path, requests)| {
            format!(
                "{} ({at_least}{})",
                printable_prefix(path, 60),
                number(requests)
            )
        };
        let shown: Vec<_> = paths.top(LISTED_PATHS).into_iter().map(show).collect();
        (!shown.is_empty()).then(|| format!("Their commonest paths: {}.", shown.join(", ")))
    }

    /// Distinct values are counted only until they pass this.
    fn ceiling(&self) -> Option<u64> {
        let rate = self.rate().filter(|rate| rate.counts_distinct_values)?;
        Some(rate.policy.highest().max(EXACT_DISTINCT_VALUES))
    }

    pub(super) fn show_peak(&self, peak: u64) -> String {
        match self.ceiling() {
            Some(ceiling) if peak > ceiling => format!("over {}", number(ceiling)),
            _ => number(peak),
        }
    }

    /// A replay does not know how many requests were under way at once.
    fn known_peaks(&self) -> Option<&Peaks> {
        let is_concurrent = self.rate().is_some_and(|rate| rate.policy.is_concurrent());
        self.peaks.as_ref().filter(|_| !is_concurrent)
    }

    pub(super) fn suggested_limit(&self) -> Option<u64> {
        let suggestion = self.known_peaks()?.suggestion();
        let is_known = self
            .ceiling()
            .is_none_or(|ceiling| suggestion.usual <= ceiling);
        is_known.then_some(suggestion.limit)
    }

    /// How its clients' peaks are spread, and the limit that this suggests.
    pub(super) fn advice(&self) -> Option<[String; 2]> {
        let peaks = self.known_peaks()?;
        let shares = [(500, "median"), (900, "90th percentile"), (990, "99th")];
        let shares = shares.into_iter().chain([(999, "99.9th")]);
        let spread = shares
            .filter(|(per_mille, _)| peaks.clients() * (1000 - per_mille) >= 1000)
            .map(|(per_mille, name)| (name, peaks.kept_by(per_mille)))
            .chain([("highest", peaks.highest())])
            .map(|(name, peak)| format!("{name} {}", self.show_peak(peak)));
        let spread = spread.collect::<Vec<_>>().join(", ");
        let spread = format!("Peak {}: {spread}.", self.measure());
        Some([spread, self.suggestion(peaks)])
    }

    fn suggestion(&self, peaks: &Peaks) -> String {
        let Some(limit) = self.suggested_limit() else {
            return "No limit can be suggested: counting stops at so many distinct values. Replay with a higher limit."
                .into();
        };
        let Suggestion { usual, basis, .. } = peaks.suggestion();
        let reason = match basis {
            Basis::Gap(beyond) => format!(
                "Most clients peak at {} or less, and the rest at {} or more.",
                number(usual),
                number(beyond)
            ),
            Basis::Percentile => "That is at least twice the 99th percentile.".into(),
            Basis::Highest => "There are too few clients to tell usual from abusive.".into(),
        };
        let needed = self.summary.clients.needed_limits();
        let limited_at = |limit| match needed.over(limit) {
            0 => "nobody here".into(),
            over => about(over, needed.is_estimate(limit), "client"),
        };
        let tiers = self.rate().map_or(&[][..], |rate| &rate.policy.thresholds);
        let effect = match tiers.get(1) {
            // Past this the filter counts a sample, so no replay foretells whom it limits.
            _ if self.ceiling().is_some() && limit > EXACT_DISTINCT_VALUES => String::new(),
            Some(next) if next.limit <= limit => format!(
                ", which would limit {} while the tier at {} stays, and {} with every tier above {}",
                limited_at(next.limit),
                number(next.limit),
                limited_at(limit),
                number(limit)
            ),
            _ => format!(", which would limit {}", limited_at(limit)),
        };
        let tier = match tiers {
            [lowest, _, ..] => format!(
                " It is for the lowest tier, now at {}.",
                number(lowest.limit)
            ),
            _ => String::new(),
        };
        format!("Suggested limit: {}{effect}. {reason}{tier}", number(limit))
    }

    /// Says how many of the clients that it acted on are missing from a list of this length.
    pub(super) fn unlisted(&self, listed: usize) -> Option<String> {
        let (limited, is_estimate) = self.summary.clients.limited();
        let more = limited
            .checked_sub(listed as u64)
            .filter(|more| *more > 0)?;
        let noun = self.rate().map_or("matched client", |_| "limited client");
        let advice = if listed < MAX_LISTED {
            " --top N lists more."
        } else {
            ""
        };
        let are = if more == 1 { "is" } else { "are" };
        let sentence = about(more, is_estimate, &format!("more {noun}"));
        Some(format!(
            "{} {are} not shown.{advice}",
            sentence.replacen("about", "About", 1)
        ))
    }

    /// Those that it acted on most. If it limited none, the busiest.
    pub(super) fn rows(&self) -> Vec<Row> {
        let is_brief = self.matched() == 0 || self.is_minor();
        let top = self.top.unwrap_or(if is_brief { 3 } else { 10 });
        let mut clients = self.summary.clients.top(top);
        clients.retain(|(_, client)| client.limited.is_some() || self.matched() == 0);
        let row = |(key, client): (&[u8], &Client)| {
            let limited = client.limited.as_deref();
            Row {
                who: self.who(key, client),
                peak: client.peak,
                requests: client.limited_requests(),
                span: limited.map(|limited| (limited.first, limited.last)),
                agent: limited.map_or(Vec::new(), |limited| limited.agent.to_vec()),
            }
        };
        clients.into_iter().map(row).collect()
    }

    /// A key that does not name the client, such as a redacted one, is followed by an address.
    fn who(&self, key: &[u8], client: &Client) -> String {
        let address = client.limited.as_ref().and_then(|limited| limited.address);
        let address = address.map(|address| address.to_string());
        let Some(rate) = self.rate() else {
            return address.unwrap_or_else(|| "-".into());
        };
        let values = rate.show(&InstanceKey::from_bytes(key.into()));
        let shown: Vec<_> = values
            .iter()
            .map(|value| printable_prefix(value, 60))
            .collect();
        match address.filter(|address| !values.contains(address)) {
            _ if values.is_empty() => "(all in scope)".into(),
            Some(address) => format!("{} (first from {address})", shown.join(", ")),
            None => shown.join(", "),
        }
    }
}
