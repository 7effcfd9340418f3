//! The routes that the pages and applications call.
//!
//! All input comes in headers, for two reasons. Envoy may send a request's headers to the origin while
//! a filter waits for its body. And a page on another site cannot set these headers without a preflight.

use std::cell::Cell;

use serde_json::{Map, Value, json};

use super::claims::{ClientId, Token};
use super::interrogation::Headers;
use super::issuer::{Issuer, RouteError, Solution};
use super::puzzle::{Medium, Puzzle};
use super::{Presented, Proof, Status, Tokens, cookie, puzzle_limits, repeat, scope};
use crate::Micros;
use crate::reply::Reply;
use crate::request::{Request, split_once};
use crate::store::Store;

/// In a request, it names a method and a route, as in `POST token`, whatever the request's own are.
/// The page uses that when the gateway does not run the filter on the base path. In a reply, it shows
/// that the filter answered.
const ROUTE_HEADER: &str = "x-ratewall-route";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const CORS_REQUEST_HEADERS: &str =
    "x-aws-waf-token, x-ratewall-challenge, x-ratewall-report, x-ratewall-solution";

/// The method and route that a request names in its header, if it does.
pub(crate) fn route_in_header(request: &Request) -> Option<&[u8]> {
    let value = request.header(ROUTE_HEADER)?;
    (value.starts_with(b"GET ") || value.starts_with(b"POST ")).then_some(value)
}

impl Tokens {
    /// Answers a route, or returns `None` if there is no such route. `route` is what follows the base
    /// path and its slash, or the result of [`route_in_header`].
    pub(crate) fn serve(
        &self,
        route: &[u8],
        request: &Request,
        store: &mut Store,
        now: Micros,
    ) -> Option<Reply> {
        let (method, route) = match split_once(route, b' ') {
            (method, Some(route)) => (method, route),
            (route, None) => (request.method()?, route),
        };
        let handler: Handler = match (method, route) {
            (b"GET" | b"HEAD", b"page.css" | b"page.js" | b"challenge.js") => {
                return Some(self.file(route, request).header(ROUTE_HEADER, "1"));
            }
            (b"GET" | b"HEAD", b"back") => return Some(self.pages.back()),
            (b"OPTIONS", b"challenge" | b"token") => |_| Ok(preflight()),
            (b"GET", b"challenge") => |call| call.new_challenge(),
            (b"GET", b"token") => |call| call.current_token(),
            (b"POST", b"token") => |call| call.check_solution(),
            (b"POST", b"puzzle") => |call| call.new_puzzle(),
            (b"POST", b"answer") => |call| call.check_answer(),
            _ => return None,
        };
        let reply = self
            .issuer(request, store.shared(), now)
            .map_err(RouteError::from)
            .and_then(|issuer| {
                handler(&mut Call {
                    tokens: self,
                    presented: self.read(request, store.shared()),
                    issuer,
                    request,
                    store,
                    now,
                })
            });
        let reply = reply
            .unwrap_or_else(error_reply)
            .header("cache-control", "no-store")
            .header(ROUTE_HEADER, "1");
        Some(self.with_cors_headers(reply, request))
    }

    fn file(&self, name: &[u8], request: &Request) -> Reply {
        let (content_type, text) = match name {
            b"page.css" => ("text/css; charset=utf-8", &self.pages.style),
            b"page.js" => (SCRIPT, &self.pages.page_script),
            _ => (SCRIPT, &self.pages.integration_script),
        };
        let caching = if route_in_header(request).is_some() {
            // A cache would store the file under the URL of one of the site's pages.
            "no-store"
        } else if name == b"challenge.js" {
            "public, max-age=3600"
        } else if request.query() == self.pages.version_query.as_bytes() {
            "public, max-age=31536000, immutable"
        } else {
            // During an upgrade, a page from one release may ask a proxy of another.
            "no-store"
        };
        Reply::new(200)
            .header("cache-control", caching)
            .body(content_type, text.as_bytes())
    }

    /// Lets an application on one of the token domains get its token from another.
    fn with_cors_headers(&self, reply: Reply, request: &Request) -> Reply {
        let origin = request
            .header("origin")
            .and_then(|origin| str::from_utf8(origin).ok());
        let is_token_domain = |origin: &&str| {
            scope::host_of_origin(origin)
                .and_then(|host| self.settings.scope.token_domain_of(host.as_bytes()))
                .is_some()
        };
        match origin.filter(is_token_domain) {
            Some(origin) => reply
                .header("access-control-allow-origin", origin)
                .header("access-control-allow-credentials", "true"),
            None => reply,
        }
    }
}

type Handler = fn(&mut Call) -> Result<Reply, RouteError>;

/// One call of a route.
struct Call<'a> {
    tokens: &'a Tokens,
    issuer: Issuer<'a>,
    request: &'a Request,
    presented: Presented,
    store: &'a mut Store,
    now: Micros,
}

impl Call<'_> {
    fn new_challenge(&self) -> Result<Reply, RouteError> {
        if self.issuer.host.len() > scope::MAX_NAME {
            return Err(RouteError::Invalid);
        }
        let id = match self.presented.token() {
            Some(token) => token.id,
            None => ClientId(self.random()?),
        };
        let difficulty = self.tokens.settings.difficulty;
        let challenge = self.issuer.issue_challenge(id, difficulty, self.random()?);
        Ok(json_reply(
            200,
            &json!({ "challenge": challenge, "difficulty": difficulty }),
        ))
    }

    fn check_solution(&self) -> Result<Reply, RouteError> {
        let solution = Solution {
            challenge: self.header("x-ratewall-challenge"),
            report: self.header("x-ratewall-report"),
            counters: self.header("x-ratewall-solution"),
        };
        let headers = Headers {
            user_agent: self.header("user-agent"),
            accept_language: self.header("accept-language"),
            platform_hint: self.header("sec-ch-ua-platform"),
            brands_hint: self.header("sec-ch-ua"),
        };
        let token = self
            .issuer
            .redeem_solution(&solution, headers, self.presented.token())?;
        count(&self.tokens.counts.challenges_solved);
        self.issue(&token)
    }

    fn current_token(&self) -> Result<Reply, RouteError> {
        let status = self.presented.status(
            Proof::Challenge,
            self.tokens.settings.renew_within,
            self.issuer.now,
        );
        match (self.presented.token(), status) {
            (Some(token), Status::Accepted) => {
                let sealed = self.issuer.seal_token(token, self.random()?);
                let reply = json_reply(200, &self.describe(token, &sealed).into());
                // From these, the page works out which cookies the challenged request lacked.
                Ok(reply.header(
                    "x-ratewall-cookie-names",
                    repeat::cookie_name_hashes(self.request),
                ))
            }
            (_, Status::Absent) => Err(RouteError::Absent),
            (_, Status::Expired) => Err(RouteError::Expired),
            (_, Status::DomainMismatch) => Err(RouteError::DomainMismatch),
            _ => Err(RouteError::Invalid),
        }
    }

    fn new_puzzle(&mut self) -> Result<Reply, RouteError> {
        let medium = match self.header("x-ratewall-medium") {
            b"picture" => Medium::Picture,
            b"sound" if self.tokens.settings.pages.offer_sound => Medium::Sound,
            _ => return Err(RouteError::Invalid),
        };
        let token = self.issuer.token_for_puzzle(self.presented.token())?;
        puzzle_limits::count_puzzle(self.store, self.now, token.id, self.request.client())
            .inspect_err(|_| count(&self.tokens.counts.puzzles_refused))?;
        let puzzle = Puzzle::new(medium, self.random()?);
        let sealed = self
            .issuer
            .issue_puzzle(self.random()?, puzzle.answer, token, self.random()?);
        let reply = Reply::new(200).header("x-ratewall-puzzle", sealed);
        Ok(reply.body(puzzle.content_type, puzzle.content))
    }

    fn check_answer(&mut self) -> Result<Reply, RouteError> {
        let puzzle = self.issuer.open_puzzle(self.header("x-ratewall-puzzle"))?;
        puzzle_limits::count_answer(self.store, self.now, &puzzle.id)?;
        let token = self.issuer.redeem_answer(
            puzzle,
            self.header("x-ratewall-answer"),
            self.presented.token(),
        );
        let token = token.inspect_err(|_| count(&self.tokens.counts.captchas_missed))?;
        count(&self.tokens.counts.captchas_solved);
        self.issue(&token)
    }

    /// The reply that gives a client a new token, and sets its cookie.
    fn issue(&self, token: &Token) -> Result<Reply, RouteError> {
        let sealed = self.issuer.seal_token(token, self.random()?);
        let domain = self.issuer.scope.token_domain_of(&self.issuer.host);
        let cookies = cookie::set_cookie_values(&sealed, domain, self.request);
        let mut body = self.describe(token, &sealed);
        // Such a call is made without credentials, so the browser would ignore Set-Cookie.
        if route_in_header(self.request).is_some() {
            body.insert("setCookies".into(), cookies.into());
            return Ok(json_reply(200, &body.into()));
        }
        let reply = json_reply(200, &body.into());
        Ok(cookies
            .into_iter()
            .fold(reply, |reply, cookie| reply.header("set-cookie", cookie)))
    }

    fn describe(&self, token: &Token, sealed: &str) -> Map<String, Value> {
        let age = self.issuer.now.saturating_sub(token.challenge_solved_at);
        let expires_in = self.tokens.settings.renew_within.saturating_sub(age);
        Map::from_iter([
            ("token".into(), sealed.into()),
            ("expiresIn".into(), expires_in.into()),
            ("captchaSolvedAt".into(), token.captcha_solved_at.into()),
        ])
    }

    fn header(&self, name: &str) -> &[u8] {
        self.request.header(name).unwrap_or_default()
    }

    fn random<const N: usize>(&self) -> Result<[u8; N], RouteError> {
        let mut bytes = [0; N];
        self.store.shared().fill_random(&mut bytes)?;
        Ok(bytes)
    }
}

fn count(counter: &Cell<u64>) {
    counter.update(|count| count + 1);
}

fn preflight() -> Reply {
    Reply::new(204)
        .header("access-control-allow-headers", CORS_REQUEST_HEADERS)
        .header("access-control-max-age", "7200")
}

fn error_reply(error: RouteError) -> Reply {
    let body = json!({ "error": error.name() });
    match error {
        RouteError::TooManyPuzzles { retry_after } => {
            json_reply(429, &body).header("retry-after", retry_after.to_string())
        }
        RouteError::Unavailable => json_reply(503, &body),
        _ => json_reply(403, &body),
    }
}

fn json_reply(status: u16, body: &Value) -> Reply {
    Reply::new(status).body("application/json", body.to_string())
}
