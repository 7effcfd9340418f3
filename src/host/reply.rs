//! Sends a local reply, and keeps its body from being reformatted.

use proxy_wasm::types::Action;

use super::abi::{self, Buffer, HeaderMap};
use crate::acl::Reply;
use crate::request::Headers;

/// Every `details` starts with this.
pub(super) const DETAILS_PREFIX: &str = "ratewall";

/// The body of a local reply that has been sent.
///
/// Envoy applies `local_reply_config` to a filter's replies, so a gateway's error format would wrap
/// our pages and scripts in JSON. The reply then passes through the filter as a response, and there
/// the body is put back.
pub(super) struct SentBody {
    content_type: String,
    bytes: Vec<u8>,
}

/// Returns `Pause` if the reply is on its way, with its body if it has one. `details` is for Envoy's access log.
pub(super) fn send_reply(mut reply: Reply, details: &str) -> (Action, Option<SentBody>) {
    // Envoy turns a reply into a gRPC one only if the client's own content type was plain gRPC.
    // After the `grpc_web` filter, a gRPC-Web request looks the same to us, so we do it for all.
    if let Some(grpc_status) = reply.grpc_status {
        reply.status = 200;
        reply = reply.header("grpc-status", grpc_status.to_string());
    }
    let headers = Headers::new(&reply.headers);
    if abi::reply(
        reply.status,
        details,
        &headers,
        &reply.body,
        reply.grpc_status,
    )
    .is_err()
    {
        return (Action::Continue, None);
    }
    let content_type = reply.header_value("content-type").map(str::to_owned);
    let sent = content_type
        .filter(|_| !reply.body.is_empty() && !reply.is_message)
        .map(|content_type| SentBody {
            content_type,
            bytes: reply.body,
        });
    (Action::Pause, sent)
}

impl SentBody {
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
