//! Rate limits as rate-based rules.
//!
//! In Curiefense every limit counts a request, even one that another limit blocks, whereas a block ends a web ACL. So
//! limits that apply to the same requests only add labels, and rules after the last of them take the action.

use anyhow::{Context, Result, bail, ensure};

use super::action::Action;
use super::documents::Entry;
use super::route::Route;
use super::{Converter, tag};
use crate::native::Match;
use crate::options::Include;
use crate::value::{boolean, has, items, number, text, unknown_members};

/// A limit that is active and applies to some requests.
pub(super) struct Limit<'a> {
    pub entry: &'a Entry,
    /// Empty if there are no policies, and it applies everywhere.
    pub routes: Vec<Route>,
    /// Ascending, and not empty.
    pub thresholds: Vec<(u64, Action)>,
}

impl Limit<'_> {
    pub(super) fn can_terminate(&self) -> bool {
        self.thresholds
            .iter()
            .any(|(_, action)| action.can_terminate())
    }

    fn shares_requests_with(&self, other: &Limit) -> bool {
        self.routes.is_empty() || self.routes.iter().any(|route| other.routes.contains(route))
    }

    /// The tags that it adds to a request that is over a threshold.
    pub(super) fn tags(&self, is_after_1_5: bool) -> Vec<String> {
        let mut tags = tag::list(&self.entry.value["tags"]);
        if is_after_1_5 {
            tags.extend([
                format!("limit-id:{}", self.entry.id()),
                format!("limit-name:{}", self.entry.name()),
            ]);
        } else {
            tags.push(self.entry.name());
        }
        tags
    }

    fn looks_for(&self, tags: &[String]) -> bool {
        let mut wanted = ["include", "exclude"]
            .into_iter()
            .flat_map(|member| tag::list(&self.entry.value[member]));
        wanted.any(|wanted| {
            tags.iter()
                .any(|tag| tag::normalized(tag) == tag::normalized(&wanted))
        })
    }
}

impl<'a> Converter<'a> {
    pub(super) fn add_limits(&mut self) {
        let mut limits = Vec::new();
        for entry in &self.documents.limits {
            match self.limit(entry) {
                Ok(limit) => limits.extend(limit),
                Err(error) => self.report.failed(&entry.title("limit"), &error),
            }
        }
        // Policies say in which order limits run. Those that only tag may go first, unless they wait for another's tag.
        let tags: Vec<_> = limits
            .iter()
            .flat_map(|limit| limit.tags(self.is_after_1_5))
            .collect();
        limits.sort_by_key(|limit| {
            (
                limit.can_terminate() || limit.looks_for(&tags),
                self.evaluation_order(limit),
            )
        });
        let mut deferred = Vec::new();
        for (index, limit) in limits.iter().enumerate() {
            let competes = |other_index: usize, other: &Limit| {
                other_index != index
                    && (other_index > index || other.can_terminate())
                    && limit.shares_requests_with(other)
            };
            // A rate-based rule cannot allow.
            let allows = limit
                .thresholds
                .iter()
                .any(|(_, action)| has(&action.native, "Allow"));
            let defers = allows
                || limits
                    .iter()
                    .enumerate()
                    .any(|(at, other)| competes(at, other));
            if let Err(error) = self.add_limit(limit, defers.then_some(&mut deferred)) {
                self.report.failed(&limit.entry.title("limit"), &error);
            }
        }
        self.add_deferred(deferred);
    }

    fn evaluation_order(&self, limit: &Limit) -> Option<usize> {
        let ids = |route: &Route| tag::list(&self.routes.entry(*route).value["limit_ids"]);
        limit
            .routes
            .iter()
            .filter_map(|route| ids(route).iter().position(|id| *id == limit.entry.id()))
            .max()
    }

    /// `None` for a limit that Curiefense would never apply.
    fn limit(&mut self, entry: &'a Entry) -> Result<Option<Limit<'a>>> {
        let (value, title, id) = (&entry.value, entry.title("limit"), entry.id());
        let is_global = boolean(&value["global"]) == Some(true);
        let routes = self
            .routes
            .select(|_, entry| is_global || tag::list(&entry["limit_ids"]).contains(&id));
        if !boolean(&value["active"]).unwrap_or(!self.documents.limits_need_active_flag()) {
            self.report
                .warn(format!("{title} lacks \"active\": true, and is left out"));
            return Ok(None);
        }
        if self.routes.policies.is_empty() && !is_global {
            self.report.warn(format!(
                "{title} applies to every request, as no securitypolicy.json was given to say where"
            ));
        } else if !self.routes.policies.is_empty() && routes.is_empty() {
            self.report.warn(format!(
                "{title} is in no security policy's limit_ids, so it does nothing and is left out"
            ));
            return Ok(None);
        }
        let mut thresholds = Vec::new();
        for (index, threshold) in items(&value["thresholds"]).iter().enumerate() {
            if let Some(problem) = unknown_members(threshold, &["limit", "action"]).next() {
                bail!("thresholds[{index}]: {problem}");
            }
            let limit = number(&threshold["limit"]).with_context(|| {
                format!(
                    "thresholds[{index}].limit is {}, not a number",
                    threshold["limit"]
                )
            })?;
            let action = self.action(
                &threshold["action"],
                &format!("{}.thresholds[{index}].action", entry.location),
            );
            thresholds.push((
                limit,
                action.with_context(|| format!("thresholds[{index}].action"))?,
            ));
        }
        ensure!(!thresholds.is_empty(), "it has no \"thresholds\"");
        thresholds.sort_by_key(|(limit, action)| {
            (*limit, std::cmp::Reverse((action.rank, action.ban_sec)))
        });
        let written = thresholds.len();
        thresholds.dedup_by_key(|(limit, _)| *limit);
        if thresholds.len() < written {
            self.report.warn(format!(
                "{title}: of thresholds with the same limit, only the strongest is kept"
            ));
        }
        if !thresholds.is_sorted_by_key(|(_, action)| action.rank) {
            self.report.warn(format!("{title}: the highest threshold passed acts, as Curiefense's manual says. Its code prefers a lower one here, whose action it ranks higher"));
        }
        Ok(Some(Limit {
            entry,
            routes,
            thresholds,
        }))
    }

    /// The requests that the limit's `include` and `exclude` tags select.
    pub(super) fn tag_scope(&mut self, entry: &Entry) -> Result<Match> {
        let title = entry.title("limit");
        let mut matches = |member: &str| {
            let tags = items(&entry.value[member]).iter().filter_map(text);
            tags.map(|tag| self.tagged(&tag, &title))
                .collect::<Result<Vec<_>>>()
                .context(member.to_owned())
        };
        let (included, excluded) = (matches("include")?, matches("exclude")?);
        let all = Match::all(included.clone());
        let any = if included.is_empty() {
            Match::Always
        } else {
            Match::any(included)
        };
        if all != any && self.include.is_none() {
            self.report.warn(format!(
                "{title} applies to requests with all of the tags {}, as Curiefense's manual says. \
                 Its code applies it to those with any; for that, pass --include any",
                entry.value["include"]
            ));
        }
        Ok(Match::all([
            if self.include == Some(Include::Any) {
                any
            } else {
                all
            },
            Match::any(excluded).negated(),
        ]))
    }
}
