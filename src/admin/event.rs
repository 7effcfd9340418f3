//! `/.ratewall/admin/event`: shows the anti-DDoS group's event, and starts or ends one by hand.

use serde_json::{Value, json};

use super::{Call, Failure};
use crate::anti_ddos::{Detector, Mode};
use crate::json_line;

const DEFAULT_SECONDS: u64 = 3600;
/// An override always lapses, so that a forgotten one does not challenge or expose a site for good.
const MAX_SECONDS: u64 = 30 * 86_400;

impl Call<'_> {
    /// GET: the state of each use of the group.
    pub(super) fn events(&self) -> Result<String, Failure> {
        let rules = self.detectors()?.into_iter();
        let rules: Vec<_> = rules.map(|detector| self.describe(detector)).collect();
        Ok(json_line::to_string(&json!({ "Rules": rules })))
    }

    /// POST: sets or removes the override, and answers as a GET does.
    pub(super) fn override_events(&self) -> Result<String, Failure> {
        let mode = match self.parameter("action").as_deref() {
            Some(b"start") => Some(Mode::On),
            Some(b"end") => Some(Mode::Off),
            Some(b"auto") => None,
            _ => return Err(Failure(400, "give ?action=start, end or auto")),
        };
        let seconds = self
            .parameter("seconds")
            .map_or(Some(DEFAULT_SECONDS), |text| {
                String::from_utf8(text).ok()?.parse().ok()
            });
        let seconds = seconds.filter(|seconds| (1..=MAX_SECONDS).contains(seconds));
        let why = "seconds must be a whole number from 1 to 2592000, which is 30 days";
        let seconds = seconds.ok_or(Failure(400, why))?;
        for detector in self.detectors()? {
            detector.set_manual(self.store.shared(), mode, seconds, self.now)?;
        }
        self.events()
    }

    /// The use of the group that `rule` names, or all of them.
    fn detectors(&self) -> Result<Vec<&Detector>, Failure> {
        let name = self.parameter("rule");
        let is_named = |detector: &&Detector| {
            name.as_ref()
                .is_none_or(|name| name == detector.name.as_bytes())
        };
        let all = self.acl.ddos_detectors.iter().map(|detector| &**detector);
        let found: Vec<_> = all.filter(is_named).collect();
        match name {
            _ if !found.is_empty() => Ok(found),
            Some(_) => Err(Failure(
                404,
                "no rule of that name runs AWSManagedRulesAntiDDoSRuleSet",
            )),
            None => Err(Failure(404, "no rule runs AWSManagedRulesAntiDDoSRuleSet")),
        }
    }

    fn describe(&self, detector: &Detector) -> Value {
        let status = detector.status(self.now);
        let event = status
            .event
            .map(|event| json!({ "Cause": event.cause.name(), "StartedAt": event.started_at }));
        let manual = status.manual.map(|(mode, until)| {
            let action = if mode == Mode::On { "start" } else { "end" };
            json!({ "Action": action, "Until": until })
        });
        json!({ "Name": detector.name, "Ready": status.is_ready, "Event": event, "Override": manual })
    }
}
