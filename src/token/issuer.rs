//! Issues challenges and puzzles, checks their solutions, and issues tokens.
//!
//! Nothing here is stored. A challenge or a puzzle contains, sealed, the pending token that the client
//! gets for solving it. So solving it a second time gives the same token, and gains nothing.

use super::claims::{ClientId, Signals, Token};
use super::interrogation::{self, Headers, MAX_REPORT};
use super::proof_of_work;
use super::puzzle::{self, Answer};
use super::scope::Scope;
use super::seal::{Keys, Nonce, Purpose, take};
use super::status::Presented;
use crate::request::Request;
use crate::store::Unavailable;

/// Seconds within which a challenge must be solved.
const CHALLENGE_LIFETIME: u64 = 300;
/// Seconds within which a puzzle must be answered, and within which one can be requested after a challenge.
pub(super) const PUZZLE_LIFETIME: u64 = 600;
/// Challenges issued within this many seconds of each other may belong to tabs that were opened together.
const CONCURRENT_TABS_SECONDS: u64 = 10;

/// Why a route refuses a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RouteError {
    Invalid,
    Expired,
    WrongAnswer,
    TooLittleWork,
    PuzzleUsed,
    ChallengeNeeded,
    TooManyPuzzles { retry_after: u64 },
    Absent,
    DomainMismatch,
    Unavailable,
}

impl From<Unavailable> for RouteError {
    fn from(_: Unavailable) -> Self {
        RouteError::Unavailable
    }
}

impl RouteError {
    /// The `error` in the reply. The scripts depend on these names.
    pub(super) fn name(self) -> &'static str {
        match self {
            RouteError::Invalid => "invalid",
            RouteError::Expired => "expired",
            RouteError::WrongAnswer => "wrong_answer",
            RouteError::TooLittleWork => "too_little_work",
            RouteError::PuzzleUsed => "puzzle_used",
            RouteError::ChallengeNeeded => "challenge_needed",
            RouteError::TooManyPuzzles { .. } => "too_many_puzzles",
            RouteError::Absent => "absent",
            RouteError::DomainMismatch => "domain_mismatch",
            RouteError::Unavailable => "unavailable",
        }
    }
}

/// Reads and issues tokens for one request.
pub(super) struct Issuer<'a> {
    pub(super) keys: &'a Keys,
    pub(super) scope: &'a Scope,
    pub(super) host: Vec<u8>,
    pub(super) request: &'a Request,
    /// Seconds since 1970.
    pub(super) now: u64,
}

/// The three headers in which a client submits its proof of work.
pub(super) struct Solution<'a> {
    pub(super) challenge: &'a [u8],
    pub(super) report: &'a [u8],
    pub(super) counters: &'a [u8],
}

/// A decrypted puzzle that has not expired. The caller must check that it has not been answered before.
pub(super) struct OpenPuzzle {
    pub(super) id: [u8; 16],
    answer: Answer,
    pending: Token,
}

impl Issuer<'_> {
    pub(super) fn read_token(&self, text: &[u8]) -> Presented {
        let token = self.keys.open(Purpose::Token, text);
        match token.as_deref().and_then(Token::decode) {
            Some(token) if !self.scope.accepts_domain(&token.domain, &self.host) => {
                Presented::OtherDomain
            }
            Some(token) if self.scope.accepts_address(token.address, self.request) => {
                Presented::Genuine(token)
            }
            _ => Presented::Invalid,
        }
    }

    pub(super) fn seal_token(&self, token: &Token, nonce: Nonce) -> String {
        self.keys.seal(Purpose::Token, nonce, token.encode())
    }

    /// Seals `difficulty: u8`, then the pending token. Only this host accepts the solution.
    pub(super) fn issue_challenge(&self, id: ClientId, difficulty: u8, nonce: Nonce) -> String {
        let pending = Token {
            id,
            challenge_solved_at: self.now,
            captcha_solved_at: None,
            signals: Signals::default(),
            address: self.request.client(),
            domain: self.host.clone(),
        };
        let contents = [&[difficulty][..], &pending.encode()].concat();
        self.keys.seal(Purpose::Challenge, nonce, contents)
    }

    /// Checks a proof of work, and returns the token for it. `current` is the token that the request has.
    pub(super) fn redeem_solution(
        &self,
        solution: &Solution<'_>,
        headers: Headers<'_>,
        current: Option<&Token>,
    ) -> Result<Token, RouteError> {
        let contents = self.keys.open(Purpose::Challenge, solution.challenge);
        let (difficulty, mut token) = contents
            .as_deref()
            .and_then(<[u8]>::split_first)
            .and_then(|(difficulty, pending)| Some((*difficulty, Token::decode(pending)?)))
            .ok_or(RouteError::Invalid)?;
        let same_address = self.scope.accepts_address(token.address, self.request);
        if token.domain != self.host || !same_address || solution.report.len() > MAX_REPORT {
            return Err(RouteError::Invalid);
        }
        if self.now.saturating_sub(token.challenge_solved_at) > CHALLENGE_LIFETIME {
            return Err(RouteError::Expired);
        }
        if !proof_of_work::is_valid(
            solution.challenge,
            solution.report,
            difficulty,
            solution.counters,
        ) {
            return Err(RouteError::TooLittleWork);
        }
        token.signals = interrogation::signals(solution.report, headers);
        if let Some(domain) = self.scope.token_domain_of(&self.host) {
            token.domain = domain.into();
        }
        match current {
            // Another tab got a token first, so keep that one unchanged. Copying this solve time to
            // another id would let one solution renew any number of tokens.
            Some(current)
                if current.id != token.id
                    && current.challenge_solved_at + CONCURRENT_TABS_SECONDS
                        >= token.challenge_solved_at =>
            {
                token = current.clone();
            }
            Some(current) => token.keep_later_times(current),
            None => {}
        }
        Ok(token)
    }

    /// The token of a client that may have a puzzle: one that solved a challenge recently.
    pub(super) fn token_for_puzzle<'t>(
        &self,
        current: Option<&'t Token>,
    ) -> Result<&'t Token, RouteError> {
        current
            .filter(|token| self.now.saturating_sub(token.challenge_solved_at) <= PUZZLE_LIFETIME)
            .ok_or(RouteError::ChallengeNeeded)
    }

    /// Seals `id: [u8; 16]  issued: u64  answer: [u8; 6]`, then the pending token.
    pub(super) fn issue_puzzle(
        &self,
        id: [u8; 16],
        answer: Answer,
        pending: &Token,
        nonce: Nonce,
    ) -> String {
        let contents = [&id[..], &self.now.to_le_bytes(), &answer, &pending.encode()].concat();
        self.keys.seal(Purpose::Puzzle, nonce, contents)
    }

    pub(super) fn open_puzzle(&self, text: &[u8]) -> Result<OpenPuzzle, RouteError> {
        let decode = |mut bytes: &[u8]| {
            let (id, issued_at, answer) = (take(&mut bytes)?, take(&mut bytes)?, take(&mut bytes)?);
            let pending = Token::decode(bytes)?;
            Some((
                u64::from_le_bytes(issued_at),
                OpenPuzzle {
                    id,
                    answer,
                    pending,
                },
            ))
        };
        let contents = self.keys.open(Purpose::Puzzle, text);
        let (issued_at, puzzle) = contents
            .as_deref()
            .and_then(decode)
            .ok_or(RouteError::Invalid)?;
        if !self
            .scope
            .accepts_domain(&puzzle.pending.domain, &self.host)
            || !self
                .scope
                .accepts_address(puzzle.pending.address, self.request)
        {
            return Err(RouteError::Invalid);
        }
        if self.now.saturating_sub(issued_at) > PUZZLE_LIFETIME {
            return Err(RouteError::Expired);
        }
        Ok(puzzle)
    }

    /// Checks an answer, and returns the token for it. The caller has made sure that it is the puzzle's first.
    pub(super) fn redeem_answer(
        &self,
        puzzle: OpenPuzzle,
        typed: &[u8],
        current: Option<&Token>,
    ) -> Result<Token, RouteError> {
        if !puzzle::is_correct(&puzzle.answer, typed) {
            return Err(RouteError::WrongAnswer);
        }
        let mut token = puzzle.pending;
        token.captcha_solved_at = Some(self.now);
        if let Some(current) = current {
            token.keep_later_times(current);
        }
        Ok(token)
    }
}
