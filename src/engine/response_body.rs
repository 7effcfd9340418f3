//! The counts that depend on a response's body. The body is read as it passes, and no chunk is held.

use std::rc::Rc;

use super::exchange::Exchange;
use super::filter::Filter;
use crate::rate::Ending;
use crate::request::Headers;
use crate::response::{BodyReader, Findings, readable_encoding};
use crate::store::AwaitedCount;

/// Each takes about 100 KB. Past this many, origins are asked not to compress. As many again are
/// for origins that compress unasked.
const MAX_DECODERS: usize = 256;

/// The right to decompress one response. A filter counts these by their references.
pub(super) type DecoderPermit = Rc<()>;

/// One response whose body is being read.
pub(super) struct Reading {
    headers: Headers,
    counts: Vec<AwaitedCount>,
    reader: BodyReader,
    _permit: Option<DecoderPermit>,
}

impl Filter {
    fn decoder_permit(&self, most: usize) -> Option<DecoderPermit> {
        (Rc::strong_count(&self.decoders) <= most).then(|| self.decoders.clone())
    }

    /// Otherwise a client could hide a failure or a cost by asking for Brotli.
    pub(super) fn ask_for_readable_response(&self, exchange: &mut Exchange) {
        if exchange.leaves_undecided || self.acl.any_reads_body(&exchange.ledger.awaited) {
            exchange.response.decoder = self.decoder_permit(MAX_DECODERS);
            let permitted = exchange.response.decoder.as_ref();
            let encoding = permitted.map_or(&b"identity"[..], |_| {
                readable_encoding(exchange.request.headers())
            });
            self.host
                .set_request_header("accept-encoding", Some(encoding));
        }
    }
}

impl Reading {
    /// Takes from `counts` those that need the body. If that cannot be read, it settles them at once.
    pub(super) fn begin(
        filter: &Filter,
        counts: &mut Vec<AwaitedCount>,
        headers: &Headers,
        mut permit: Option<DecoderPermit>,
    ) -> Option<Box<Self>> {
        let (counts, wanted) = filter.acl.take_readers_of_body(counts);
        if counts.is_empty() {
            return None;
        }
        let may_decompress = || {
            permit = permit
                .take()
                .or_else(|| filter.decoder_permit(2 * MAX_DECODERS));
            permit.is_some()
        };
        let Some(reader) = BodyReader::new(headers, wanted, may_decompress) else {
            filter.settle(counts, Ending::Read(headers, &Findings::default(), true));
            return None;
        };
        Some(Box::new(Self {
            headers: headers.clone(),
            counts,
            reader,
            _permit: permit,
        }))
    }

    /// Reads the chunk that is being shown. Returns whether enough has been read.
    pub(super) fn read(&mut self, filter: &Filter, size: usize) -> bool {
        let chunk = filter.host.response_chunk(size);
        chunk.map_or(true, |chunk| self.reader.read(&chunk))
    }

    /// `is_whole` unless the stream has ended before enough was read.
    pub(super) fn settle(mut self, filter: &Filter, is_whole: bool) {
        let findings = self.reader.findings(is_whole);
        filter.settle(self.counts, Ending::Read(&self.headers, findings, is_whole));
    }
}
