//! Tokens, and the challenge and CAPTCHA that a client solves to get one. `docs/challenges.md` has the protocol.
//!
//! A rule calls [`Tokens::read`] for the request's token. If that does not satisfy the rule, the reply
//! is [`Tokens::ask_for`], whose page calls the routes of [`Tokens::serve`] and then repeats the request.

mod claims;
mod cookie;
mod interrogation;
mod issuer;
mod pages;
mod proof_of_work;
mod puzzle;
mod puzzle_limits;
mod repeat;
pub(crate) mod request_kind;
mod routes;
mod scope;
mod seal;
mod status;

use std::cell::{Cell, OnceCell};

use crate::reply::Reply;
use crate::request::Request;
use crate::store::{Shared, Unavailable};
use crate::{Micros, SECOND};
pub(crate) use claims::{ID_NAMESPACE, Proof, Token};
use issuer::Issuer;
use pages::Pages;
pub(crate) use pages::{PageSettings, PagesSettings};
pub(crate) use proof_of_work::{DEFAULT_DIFFICULTY, DIFFICULTIES};
pub use repeat::HeaderChange;
pub(crate) use repeat::header_changes;
pub(crate) use routes::route_in_header;
pub(crate) use scope::{Binding, Domain, Scope};
pub(crate) use seal::Keys;
pub(crate) use status::{Presented, Status};

const COOKIE: &str = "aws-waf-token";
const HEADER: &str = "x-aws-waf-token";
/// How many token cookies are tried, since each costs a decryption. A browser has one for the host,
/// and one for each parent domain that set one.
const MAX_COOKIES: usize = 4;
/// The shared-data key of the secret that a proxy generates if none is configured.
pub(crate) const GENERATED_SECRET_KEY: &str = "ratewall/1/token-secret";

/// The checked configuration of tokens.
pub(crate) struct Settings {
    /// `None` if the proxy is to generate a secret.
    pub(crate) keys: Option<Keys>,
    /// The hosts and addresses for which a token is valid.
    pub(crate) scope: Scope,
    /// A challenge takes 2^`difficulty` hashes on average.
    pub(crate) difficulty: u8,
    /// The shortest immunity time of a challenge in the web ACL, in seconds. Applications renew within it.
    pub(crate) renew_within: u64,
    /// `Settings.Token.GraceSec`.
    pub(crate) grace_seconds: u32,
    /// How the pages look.
    pub(crate) pages: PagesSettings,
}

/// Reads and issues the tokens of one web ACL.
pub(crate) struct Tokens {
    settings: Settings,
    generated_keys: OnceCell<Keys>,
    pages: Pages,
    counts: Counts,
}

/// What the routes have done since the last tick.
#[derive(Default)]
struct Counts {
    challenges_solved: Cell<u64>,
    captchas_solved: Cell<u64>,
    captchas_missed: Cell<u64>,
    puzzles_refused: Cell<u64>,
}

impl Tokens {
    /// Builds the pages, once for a configuration.
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            pages: Pages::new(&settings.pages),
            generated_keys: OnceCell::new(),
            counts: Counts::default(),
            settings,
        }
    }

    /// The name of each metric, and how much it has grown since the last call.
    pub(crate) fn take_counts<'a>(&self) -> [(&'a str, u64); 4] {
        let counts = &self.counts;
        [
            (
                "ratewall.token.challenges_solved",
                &counts.challenges_solved,
            ),
            ("ratewall.token.captchas_solved", &counts.captchas_solved),
            ("ratewall.token.captchas_missed", &counts.captchas_missed),
            ("ratewall.token.puzzles_refused", &counts.puzzles_refused),
        ]
        .map(|(name, count)| (name, count.take()))
    }

    /// For how long after its immunity time a token still serves the parts and forms of an open page.
    pub(crate) fn grace_seconds(&self) -> u32 {
        self.settings.grace_seconds
    }

    /// The best token in a request's header and cookies.
    pub(crate) fn read(&self, request: &Request, shared: &dyn Shared) -> Presented {
        let cookies = request
            .cookies()
            .filter(|(name, _)| *name == COOKIE.as_bytes());
        let cookies = cookies.map(|(_, value)| value).take(MAX_COOKIES);
        let texts = request.header(HEADER).into_iter().chain(cookies);
        let mut texts = texts.filter(|text| !text.is_empty()).peekable();
        if texts.peek().is_none() {
            return Presented::Absent;
        }
        // Reading needs no time: each rule checks expiry against its own immunity time.
        let best = self.issuer(request, shared, 0).ok().and_then(|issuer| {
            texts
                .map(|text| issuer.read_token(text))
                .max_by_key(Presented::rank)
        });
        best.unwrap_or(Presented::Invalid)
    }

    /// Makes a refusal ask for the proof that the request lacks. It needs no encryption and stores nothing.
    pub(crate) fn ask_for(&self, proof: Proof, request: &Request, refusal: &mut Reply) {
        self.pages.ask_for(proof, request, refusal);
    }

    fn issuer<'a>(
        &'a self,
        request: &'a Request,
        shared: &dyn Shared,
        now: Micros,
    ) -> Result<Issuer<'a>, Unavailable> {
        let keys = match self.settings.keys.as_ref().or(self.generated_keys.get()) {
            Some(keys) => keys,
            None => {
                let secret: [u8; 32] = shared.agreed_random(GENERATED_SECRET_KEY)?;
                self.generated_keys.get_or_init(|| Keys::new(&secret, &[]))
            }
        };
        Ok(Issuer {
            keys,
            scope: &self.settings.scope,
            host: request.host().unwrap_or_default(),
            request,
            now: now / SECOND,
        })
    }
}
