//! The changes to a request that goes on to the origin.

use super::exchange::Exchange;
use super::filter::Filter;
use crate::acl::HeaderChange;
use crate::features::with_response_bodies;

/// What the name of every inserted header starts with.
const INSERTED_PREFIX: &[u8] = b"x-amzn-waf-";

impl Filter {
    /// Makes the last changes to a request's headers before they are forwarded.
    pub(super) fn release_headers(&self, exchange: &mut Exchange, inserted: &[(String, String)]) {
        if std::mem::replace(&mut exchange.has_left, true) {
            return;
        }
        if self.reads_response_bodies {
            with_response_bodies(|| self.ask_for_readable_response(exchange));
        }
        let headers = || exchange.request.headers();
        for name in &self.acl.inserted_headers {
            for (spelling, _) in headers().alike(name) {
                self.host
                    .set_request_header(&String::from_utf8_lossy(spelling), None);
            }
        }
        for (name, value) in inserted {
            self.host.set_request_header(name, Some(value.as_bytes()));
        }
        // Envoy forwards an upgrade's Connection header, and the next proxy drops what that names.
        let names_ours = |line: &[u8]| {
            let mut pieces = line.windows(INSERTED_PREFIX.len());
            pieces.any(|piece| piece.eq_ignore_ascii_case(INSERTED_PREFIX))
        };
        if !inserted.is_empty() && headers().values("connection").any(names_ours) {
            self.host.set_request_header("connection", Some(b"upgrade"));
        }
        for HeaderChange { name, value } in self.acl.corrections_after_challenge(&exchange.request)
        {
            self.host
                .set_request_header(name, value.as_ref().map(AsRef::as_ref));
        }
    }
}
