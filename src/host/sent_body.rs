//! Keeps the body of a local reply from being reformatted.
//!
//! Envoy applies `local_reply_config` to a filter's replies, so a gateway's error format would wrap
//! our pages and scripts in JSON. The reply then passes through the filter as a response, and there
//! the body is put back.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::abi::{self, Buffer, HeaderMap};
use crate::acl::Reply;
use crate::engine::DETAILS_PREFIX;

thread_local! {
    /// By the context id of the stream, until that sees its response or ends.
    static SENT: RefCell<BTreeMap<u32, SentBody>> = const { RefCell::new(BTreeMap::new()) };
}

/// The body of a local reply that has been sent.
pub(super) struct SentBody {
    content_type: String,
    bytes: Vec<u8>,
}

impl SentBody {
    /// Does nothing for a reply without a body, or with a message that a gateway may reformat.
    pub(super) fn keep(stream: u32, reply: Reply) {
        if let Some(content_type) = reply.document_type().map(str::to_owned) {
            let bytes = reply.body;
            SENT.with_borrow_mut(|bodies| {
                bodies.insert(
                    stream,
                    Self {
                        content_type,
                        bytes,
                    },
                )
            });
        }
    }

    pub(super) fn take(stream: u32) -> Option<Self> {
        SENT.with_borrow_mut(|bodies| bodies.remove(&stream))
    }

    /// Call this with the response's headers. If the body has been changed, it corrects the headers
    /// and returns `self`, to [`SentBody::replace_chunk`] with.
    pub(super) fn restore_headers(self) -> Option<Self> {
        let headers = abi::headers(HeaderMap::Response).ok()?;
        let length = self.bytes.len().to_string();
        let has = |name, value: &str| headers.values(name).eq([value.as_bytes()]);
        if has("content-type", &self.content_type) && has("content-length", &length) {
            return None;
        }
        // Another filter may have put a reply of its own in the place of ours.
        let details = abi::property("response\0code_details").ok()??;
        if !details.starts_with(DETAILS_PREFIX.as_bytes()) {
            return None;
        }
        abi::set_header(HeaderMap::Response, "content-type", &self.content_type);
        abi::set_header(HeaderMap::Response, "content-length", length);
        abi::remove_header(HeaderMap::Response, "content-encoding");
        Some(self)
    }

    /// Puts the whole body in the place of the first chunk, and nothing in the place of later ones.
    pub(super) fn replace_chunk(&mut self, size: usize) {
        abi::replace_in_buffer(Buffer::ResponseBody, size, &std::mem::take(&mut self.bytes));
    }
}
