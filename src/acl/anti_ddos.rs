//! Runs AWS's anti-DDoS managed group on one request.
//!
//! The [`Detector`] watches all traffic, and declares an *event* while the site is under attack.
//! Outside an event, the group only shows each request to the detector. During one, the detector
//! also rates how suspicious each client is, and the group's three rules run in this order:
//!
//! 1. `ChallengeAllDuringEvent` challenges every request that can be challenged.
//! 2. `ChallengeDDoSRequests` challenges only the suspicious ones. It is the milder choice, and runs
//!    only when the first rule is overridden to Count.
//! 3. `DDoSRequests` blocks the suspicious ones.
//!
//! Verified bots, such as search engines, are neither shown to the detector nor stopped.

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

/// How many seconds after a solved challenge its token still lets images and `fetch()` calls past the
/// two Challenge rules. A browser cannot run a challenge for such a request, so with the usual short
/// immunity time a page that is left open would stop working.
pub(crate) const SUBRESOURCE_IMMUNITY: u64 = 86_400;

/// The indexes of the rules in [`crate::anti_ddos::rules::NAMES`].
const CHALLENGE_ALL: usize = 0;
const CHALLENGE_SUSPECTS: usize = 1;
const BLOCK_SUSPECTS: usize = 2;

/// The settings of one rule that refers to the group.
pub(crate) struct AntiDdos {
    /// Decides whether there is an event, and which clients are suspicious.
    pub detector: Rc<Detector>,
    /// Bot Control's common level, which recognises and verifies bots.
    pub common: Rc<Common>,
    /// `None` if `UsageOfAction` is `DISABLED`, which turns off both Challenge rules.
    pub challenge: Option<ChallengeConfig>,
    /// Whether to add the label `challengeable-request` outside an event too. It is false when
    /// nothing could read the label, which saves running the exempt expressions on every request.
    pub labels_outside_events: bool,
    /// `DDoSRequests` blocks a request that is at least this suspicious.
    pub block_threshold: Suspicion,
}

/// Which requests the two Challenge rules act on.
pub(crate) struct ChallengeConfig {
    /// `ExemptUriRegularExpressions`. A request whose host and path match is never challenged.
    pub exempt: Option<Rc<Patterns>>,
    /// Kinds of program that cannot run a challenge, and so are not given one. `DDoSRequests` can
    /// still block them.
    pub allow: Allow,
    /// `ChallengeDDoSRequests` challenges a request that is at least this suspicious. It is set only
    /// when `ChallengeAllDuringEvent` is overridden to Count; otherwise that rule does not run.
    pub suspect_threshold: Option<Suspicion>,
}

impl ChallengeConfig {
    /// AWS's definition: a GET whose URI is not exempt.
    fn is_challengeable(&self, request: &Request) -> bool {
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

    fn allows_program(&self, bots: &Common, request: &Request, now: Micros) -> bool {
        let claim = bots.claim(request, now);
        self.allow.admit(request, &claim).is_some()
    }
}

impl<'a> Evaluation<'a, '_, '_, '_> {
    /// Adds the group's labels, shows the request to the detector, and during an event runs the rules.
    pub(super) fn anti_ddos(
        &mut self,
        group: &'a AntiDdos,
        within: Within<'a>,
    ) -> ControlFlow<End<'a>> {
        let (request, now) = (self.inspector.request, self.counting.now);
        let has_event = group.detector.has_event(self.counting.shared(), now);
        // From here on, this is `Some` only if the request can be challenged.
        let challenge = group.challenge.as_ref().filter(|challenge| {
            (has_event || group.labels_outside_events) && challenge.is_challengeable(request)
        });
        if challenge.is_some() {
            self.verdict.labels.add(CHALLENGEABLE);
        }
        if has_event {
            self.verdict.labels.add(EVENT_DETECTED);
        }
        if group.common.is_verified_bot(request, now) {
            return ControlFlow::Continue(());
        }
        if has_event {
            return self.anti_ddos_during_event(group, challenge, within);
        }
        group.detector.observe(request, now);
        ControlFlow::Continue(())
    }

    /// Labels a suspicious request, and runs the three rules until one ends the evaluation.
    fn anti_ddos_during_event(
        &mut self,
        group: &'a AntiDdos,
        challenge: Option<&ChallengeConfig>,
        within: Within<'a>,
    ) -> ControlFlow<End<'a>> {
        let (request, now) = (self.inspector.request, self.counting.now);
        let presented = self.token();
        // The client is rated on its earlier requests, so this comes before `observe`.
        let suspicion = group.detector.suspicion(request, presented.token(), now);
        let token_status = presented.status(Proof::Challenge, SUBRESOURCE_IMMUNITY, now / SECOND);
        let is_subresource_with_token =
            token_status == Status::Accepted && !page::accepts_html(request);
        group.detector.observe(request, now);
        if let Some(suspicion) = suspicion {
            self.verdict.labels.add(DDOS_REQUEST);
            self.verdict.labels.add(suspicion.label());
        }

        let is_at_least = |threshold: Suspicion| suspicion >= Some(threshold);
        if let Some(challenge) = challenge
            && !is_subresource_with_token
            && !challenge.allows_program(&group.common, request, now)
        {
            self.bot_rule(CHALLENGE_ALL, within)?;
            if challenge.suspect_threshold.is_some_and(is_at_least) {
                self.bot_rule(CHALLENGE_SUSPECTS, within)?;
            }
        }
        if is_at_least(group.block_threshold) {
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

    /// Whether every anti-DDoS detector has learnt the site's usual traffic. `None` if no rule refers to the group.
    pub fn is_ddos_detection_ready(&self) -> Option<bool> {
        let detectors = self.ddos_detectors.iter();
        detectors.map(|detector| detector.is_ready()).min()
    }
}
