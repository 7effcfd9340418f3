//! Sends a reply in the origin's place.

use proxy_wasm::types::Action;

use super::abi;
use crate::acl::Reply;
use crate::request::Headers;

/// Returns `Pause` if the reply is on its way. `details` is for Envoy's access log.
pub(super) fn send_reply(mut reply: Reply, details: &str) -> Action {
    // Envoy turns a reply into a gRPC one only if the client's own content type was plain gRPC.
    // After the `grpc_web` filter, a gRPC-Web request looks the same to us, so we do it for all.
    if let Some(grpc_status) = reply.grpc_status {
        reply.status = 200;
        reply = reply.header("grpc-status", grpc_status.to_string());
    }
    let headers = Headers::new(&reply.headers);
    match abi::reply(reply.status, details, &headers, &reply.body, reply.grpc_status) {
        Ok(()) => Action::Pause,
        Err(_) => Action::Continue,
    }
}
