//! Which limits a site needs, and how high each should be.

use std::cmp::Reverse;

use ratewall_replay::report::words::{count, number};
use ratewall_replay::summary::Peaks;

use super::endpoints::{Endpoint, Endpoints, Key, Statuses};
use super::names;

const MAX_LOGINS: usize = 8;
const MAX_COSTLY_PATHS: usize = 8;
/// Fewer requests than this show no pattern.
const ENOUGH: u64 = 20;
/// A site may answer any path with 200, so one visit does not show that a page exists.
const VISITS_OF_A_PAGE: u64 = 5;
const REJECTIONS: [u16; 4] = [400, 401, 403, 422];
const REDIRECTS: [u16; 2] = [302, 303];
const SERVER_ERRORS: [u16; 4] = [500, 502, 503, 504];
/// Certificate renewal and health checks must get through whatever else their address sends.
const OPEN_PATHS: [&str; 4] = ["/.well-known/*", "/robots.txt", "/health", "/healthz"];

/// One item of `limits`.
pub(super) struct Limit {
    pub name: String,
    /// What in the log called for it, in sentences.
    pub reasons: Vec<String>,
    /// Its condition, as a member in YAML.
    pub scope: String,
    pub kind: Kind,
    /// `None` until it has been fitted.
    pub number: Option<u64>,
}

pub(super) enum Kind {
    /// With its `failures`, if the statuses tell them from successes.
    Login(Option<String>),
    Costly,
    Pages,
}

impl Limit {
    /// Chooses the number from what clients asked of a limit that refused nothing.
    pub(super) fn fit(&mut self, peaks: &Peaks) {
        self.number = Some(match self.kind {
            // Many of a login's clients may be guessers, so the busiest say nothing about what people need.
            Kind::Login(_) if peaks.clients() < ENOUGH => 10,
            Kind::Login(_) => (2 * peaks.kept_by(800)).next_multiple_of(5).clamp(10, 30),
            Kind::Costly => peaks.suggestion().limit.max(30),
            Kind::Pages => peaks.suggestion().limit.max(120),
        });
    }
}

/// The narrowest first.
pub(super) fn for_site(endpoints: &Endpoints) -> Vec<Limit> {
    let mut busiest = Vec::from_iter(&endpoints.by_key);
    busiest.sort_by_key(|((_, is_post), endpoint)| Reverse((*is_post, endpoint.answers.total())));
    let logins = busiest
        .iter()
        .filter_map(|(key, endpoint)| login(key, endpoint, endpoints));
    let mut limits = Vec::from_iter(logins.take(MAX_LOGINS));
    for (index, limit) in limits.iter_mut().enumerate().skip(1) {
        limit.name = format!("login-{}", index + 1);
    }
    limits.extend(costly(endpoints, &busiest));
    let assets = names::ASSETS
        .iter()
        .map(|extension| format!("*.{extension}"));
    let spared = Vec::from_iter(OPEN_PATHS.map(String::from).into_iter().chain(assets));
    limits.push(Limit {
        name: "pages".into(),
        reasons: vec!["Floods and fast scrapers. Static files do not count.".into()],
        scope: format!("unless: {{path: {spared:?}}}"),
        kind: Kind::Pages,
        number: None,
    });
    limits
}

fn login((pattern, is_post): &Key, endpoint: &Endpoint, all: &Endpoints) -> Option<Limit> {
    let (answers, repeats) = (&endpoint.answers, &endpoint.repeats);
    let repeats_get = |statuses: &[u16]| {
        repeats.total() >= ENOUGH && repeats.of(statuses) * 10 >= repeats.total() * 9
    };
    let repeated = format!(
        "{} beyond what a person would send in an hour",
        count(repeats.total(), "request")
    );
    let limit = |reasons: Vec<String>, method: &str, failures| Limit {
        name: "login".into(),
        reasons,
        scope: format!("when: {{{method}path: {pattern:?}}}"),
        kind: Kind::Login(failures),
        number: None,
    };
    if !is_post {
        let is_posted_to = || all.by_key.contains_key(&(pattern.clone(), true));
        return if repeats_get(&[401]) {
            let reason = format!("{pattern} wants credentials, and has rejected {repeated}.");
            Some(limit(vec![reason], "", Some("401".into())))
        } else if names::is_login_page(pattern)
            && answers.of(&[200]) > 0
            && endpoint.visits >= VISITS_OF_A_PAGE
            && !is_posted_to()
        {
            let reason =
                format!("{pattern} is a login page. Nobody posted to it, so every attempt counts.");
            Some(limit(vec![reason], "method: POST, ", None))
        } else {
            None
        };
    }
    let is_for_people = !names::is_for_programs(pattern);
    // A form that sends people on when they succeed, and that a few clients get back again and again.
    let never_get_on =
        repeats_get(&[200, 400, 422]) && answers.of(&REDIRECTS) > repeats.of(&REDIRECTS);
    let is_hammered = repeats.total() * 2 > answers.total()
        && endpoint.visits_with_repeats * 3 <= endpoint.visits;
    let finding = if names::is_login(pattern) || names::is_session(pattern) {
        "is a login, by its name".into()
    } else if repeats_get(&[401, 403])
        || never_get_on
        || is_for_people && is_hammered && repeats.total() >= ENOUGH
    {
        format!("is used like a login under attack, with {repeated}")
    } else {
        return None;
    };
    let seen = answers.known().into_iter().take(4);
    let seen = Vec::from_iter(seen.map(|(status, times)| format!("{status} ({})", number(times))))
        .join(", ");
    let seen = if seen.is_empty() {
        "The log has no statuses".into()
    } else {
        format!("It answered {seen}")
    };
    let (failures, meaning) = failures(pattern, answers, repeats_get(&[200]));
    let reasons = vec![
        format!("POST {pattern} {finding}."),
        format!("{seen}: {meaning}."),
    ];
    Some(limit(reasons, "method: POST, ", failures))
}

/// A login's `failures`, and the reason in words.
fn failures(
    pattern: &str,
    answers: &Statuses,
    repeats_get_200: bool,
) -> (Option<String>, &'static str) {
    let (accepted, redirected, rejected) = (
        answers.of(&[200, 201, 204]),
        answers.of(&REDIRECTS),
        answers.of(&REJECTIONS),
    );
    // A few 400 and 403 come from stale forms and firewalls, whatever a wrong password gets.
    let is_plain =
        answers.of(&[401, 422]) > redirected || redirected == 0 && rejected * 20 > accepted;
    let is_for_people = !names::is_for_programs(pattern);
    // Nobody signs in to a form over and over, so those 200s are failures.
    let fails_with_200 = repeats_get_200 && is_for_people && !names::is_session(pattern);
    if names::always_answers_200(pattern) {
        (
            None,
            "XML-RPC answers a wrong password with 200, so every attempt counts",
        )
    } else if is_plain && !fails_with_200 {
        let seen = REJECTIONS
            .into_iter()
            .filter(|status| answers.of(&[*status]) > 0);
        (
            Some(format!("{:?}", Vec::from_iter(seen))),
            "only rejections count",
        )
    } else if (is_for_people || !names::is_session(pattern))
        && redirected > 0
        && accepted + rejected > 0
    {
        (
            Some("{unless: 3xx}".into()),
            "a redirect is taken for a success, and the rest count",
        )
    } else if names::is_session(pattern) && accepted > 0 {
        (
            Some(format!("{REJECTIONS:?}")),
            "programs use such a path often, so only rejections count",
        )
    } else {
        (
            None,
            "nothing tells a failure from a success, so every attempt counts",
        )
    }
}

fn costly(endpoints: &Endpoints, busiest: &[(&Key, &Endpoint)]) -> Option<Limit> {
    let named = endpoints
        .costly
        .iter()
        .filter(|(_, requests)| **requests >= ENOUGH);
    let mut found =
        Vec::from_iter(named.map(|(pattern, requests)| (pattern, *requests, "by its name")));
    let share_of_errors =
        |answers: &Statuses| answers.of(&SERVER_ERRORS) as f64 / answers.total() as f64;
    // An outage makes every path fail alike.
    let many_errors = (2.0 * share_of_errors(&endpoints.all)).max(0.05);
    for ((pattern, _), endpoint) in busiest {
        let answers = &endpoint.answers;
        let why = if answers.of(&SERVER_ERRORS) >= ENOUGH / 2
            && share_of_errors(answers) >= many_errors
        {
            "since it often fails or times out"
        } else if endpoint.has_many_queries() && !names::is_for_programs(pattern) {
            "since its queries vary too much for a cache"
        } else {
            continue;
        };
        if names::costly(pattern).is_none() && found.iter().all(|(known, ..)| *known != pattern) {
            found.push((pattern, answers.total(), why));
        }
    }
    found.sort_by_key(|(_, requests, _)| Reverse(*requests));
    found.truncate(MAX_COSTLY_PATHS);
    let reason = |(pattern, requests, why): &(_, u64, _)| {
        format!(
            "{pattern} looks costly, {why} ({}).",
            count(*requests, "request")
        )
    };
    (!found.is_empty()).then(|| Limit {
        name: "costly".into(),
        reasons: found.iter().map(reason).collect(),
        scope: format!(
            "when: {{path: {:?}}}",
            Vec::from_iter(found.iter().map(|it| it.0))
        ),
        kind: Kind::Costly,
        number: None,
    })
}
