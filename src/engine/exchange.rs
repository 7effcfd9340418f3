//! What the filter keeps about one request while it decides.

use super::answers::Patience;
use super::response_body::DecoderPermit;
use crate::request::Request;
use crate::store::{AwaitedCount, Ledger};

/// A request, and what it has been counted in so far.
pub(super) struct Exchange {
    pub request: Request,
    pub ledger: Ledger,
    /// The ids of the configurations that evaluated it in earlier passes or earlier filters.
    pub evaluated_by: Vec<u64>,
    /// Whether its headers have been sent on, and so can no longer be changed.
    pub has_left: bool,
    /// Whether they leave before its verdict, so that any rule may yet count it.
    pub leaves_undecided: bool,
    pub patience: Patience,
    pub response: ResponsePlan,
}

/// What is left to do when the response comes. A stream keeps only this once its request is decided.
#[derive(Default)]
pub(super) struct ResponsePlan {
    /// `RateLimit-Policy` and `RateLimit`, to add to the origin's response.
    pub rate_limit_headers: Option<[(&'static str, String); 2]>,
    /// Whether the filter has answered the request. Not every host shows it that response.
    pub is_own_reply: bool,
    /// The counts that depend on the response.
    pub awaited: Vec<AwaitedCount>,
    /// Present if the origin has been told that it may compress a body which a rule reads.
    pub decoder: Option<DecoderPermit>,
}

impl Exchange {
    pub(super) fn take_response_plan(&mut self) -> ResponsePlan {
        ResponsePlan {
            awaited: std::mem::take(&mut self.ledger.awaited),
            ..std::mem::take(&mut self.response)
        }
    }

    pub(super) fn new(request: Request) -> Self {
        Self {
            request,
            ledger: Ledger::default(),
            evaluated_by: Vec::new(),
            has_left: false,
            leaves_undecided: false,
            patience: Patience::NotWaiting,
            response: ResponsePlan::default(),
        }
    }
}
