//! Runs the anti-DDoS group: adds its labels, and applies its rules during an event.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::rc::Rc;

use super::WebAcl;
use super::bot::Within;
use super::evaluate::{End, Evaluation};
use crate::anti_ddos::rules::{CHALLENGEABLE, DDOS_REQUEST, EVENT_DETECTED, Suspicion};
use crate::anti_ddos::{Detector, Event};
use crate::bot::Common;
use crate::bot::allow::Allow;
use crate::request::Request;
use crate::statement::inspection::transform;
use crate::statement::pattern::Patterns;
use crate::statement::transform::Transform;
use crate::token::{Proof, Status};
use crate::{Micros, SECOND, page};

/// For this many seconds, a token spares an image or a `fetch()` the Challenge rules. Those cannot
/// run a challenge, so a page that is left open would otherwise break when its token expires.
pub(crate) const SUBRESOURCE_IMMUNITY: u64 = 86_400;

/// The indexes of the rules in [`crate::anti_ddos::rules::NAMES`].
const CHALLENGE_ALL: usize = 0;
const CHALLENGE_SUSPECTS: usize = 1;
const BLOCK_SUSPECTS: usize = 2;

/// One use of the group.
pub(crate) struct AntiDdos {
    /// Decides whether there is an event.
    pub detector: Rc<Detector>,
    /// Bot Control's common level, which verifies bots.
    pub common: Rc<Common>,
    /// `None` if `UsageOfAction` is `DISABLED`.
    pub challenge: Option<ChallengeConfig>,
    /// Whether anything can read `challengeable-request` outside an event. If not, the exempt
    /// expressions are not run then.
    pub always_labels: bool,
    /// The least suspicion that `DDoSRequests` matches.
    pub block_from: Suspicion,
}

/// Which requests the two Challenge rules act on.
pub(crate) struct ChallengeConfig {
    /// `ExemptUriRegularExpressions`.
    pub exempt: Option<Rc<Patterns>>,
    /// Programs that cannot run a challenge. They are still watched, and blocked if they flood.
    pub allow: Allow,
    /// The least suspicion that `ChallengeDDoSRequests` matches. `None` if that rule does not run,
    /// which is unless `ChallengeAllDuringEvent` only counts.
    pub suspects_from: Option<Suspicion>,
}

impl ChallengeConfig {
    fn covers(&self, request: &Request) -> bool {
        let is_exempt = |patterns: &Rc<Patterns>| {
            let steps = [Transform::UrlDecode, Transform::NormalizePathWin];
            let path = transform(&steps, Cow::from(request.path().unwrap_or_default()));
            let mut uri = request.host().unwrap_or_default();
            uri.extend_from_slice(&path);
            patterns.is_match(&uri)
        };
        let is_get = request
            .method()
            .is_some_and(|method| method.eq_ignore_ascii_case(b"GET"));
        is_get && !self.exempt.as_ref().is_some_and(is_exempt)
    }
}

impl<'a> Evaluation<'a, '_, '_, '_> {
    /// Reports the request to the detector, adds the labels, and applies the rules that match.
    pub(super) fn anti_ddos(
        &mut self,
        group: &'a AntiDdos,
        within: Within<'a>,
    ) -> ControlFlow<End<'a>> {
        let (request, now) = (self.inspector.request, self.counting.now);
        let has_event = group.detector.has_event(self.counting.shared(), now);
        let challenge = group
            .challenge
            .as_ref()
            .filter(|_| has_event || group.always_labels);
        let challenge = challenge.filter(|challenge| challenge.covers(request));
        if challenge.is_some() {
            self.verdict.labels.add(CHALLENGEABLE);
        }
        if has_event {
            self.verdict.labels.add(EVENT_DETECTED);
        }
        if group.common.is_verified_bot(request, now) {
            return ControlFlow::Continue(());
        }
        if !has_event {
            group.detector.observe(request, now);
            return ControlFlow::Continue(());
        }

        let presented = self.token();
        let suspicion = group.detector.suspicion(request, presented.token(), now);
        let status = presented.status(Proof::Challenge, SUBRESOURCE_IMMUNITY, now / SECOND);
        let is_of_open_page = status == Status::Accepted && !page::accepts_html(request);
        group.detector.observe(request, now);
        if let Some(suspicion) = suspicion {
            self.verdict.labels.add(DDOS_REQUEST);
            self.verdict.labels.add(suspicion.label());
        }
        let reaches = |least: Suspicion| suspicion >= Some(least);
        let is_allowed = |challenge: &ChallengeConfig| {
            challenge
                .allow
                .admit(request, &group.common.claim(request, now))
                .is_some()
        };
        if let Some(challenge) = challenge.filter(|it| !is_of_open_page && !is_allowed(it)) {
            self.bot_rule(CHALLENGE_ALL, within)?;
            if challenge.suspects_from.is_some_and(reaches) {
                self.bot_rule(CHALLENGE_SUSPECTS, within)?;
            }
        }
        if reaches(group.block_from) {
            self.bot_rule(BLOCK_SUSPECTS, within)?;
        }
        ControlFlow::Continue(())
    }
}

impl WebAcl {
    /// The anti-DDoS events in progress, each with the name of the rule that refers to the group.
    pub fn ddos_events(&self, now: Micros) -> impl Iterator<Item = (&str, Event)> {
        let detectors = self.ddos_detectors.iter();
        detectors.filter_map(move |detector| Some((&*detector.name, detector.status(now).event?)))
    }

    /// Whether every use of the anti-DDoS group has finished its warm-up. `None` if there is no use.
    pub fn is_ddos_detection_ready(&self) -> Option<bool> {
        let detectors = self.ddos_detectors.iter();
        detectors.map(|detector| detector.is_ready()).min()
    }
}
