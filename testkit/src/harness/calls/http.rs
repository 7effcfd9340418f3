//! Host calls on headers, bodies, properties, local replies and callouts.

use std::time::Duration;

use crate::{
    Headers, Response,
    harness::{
        abi::{Call, Outcome, Status, encode_pairs},
        exchange::{Exchange, seen},
        shared::Event,
    },
};

const REQUEST_HEADERS: u32 = 0;
const REQUEST_TRAILERS: u32 = 1;
const RESPONSE_HEADERS: u32 = 2;
const CALLOUT_HEADERS: u32 = 6;

const REQUEST_BODY: u32 = 0;
const RESPONSE_BODY: u32 = 1;
const CALLOUT_BODY: u32 = 4;
const PLUGIN_CONFIGURATION: u32 = 7;

fn exchange<'a>(call: &'a mut Call) -> Option<&'a mut Exchange> {
    call.vm.exchanges.get_mut(&call.vm.context)
}

/// The map named by the first argument, if the module may touch it now.
pub(in crate::harness) fn map<'a>(call: &'a mut Call) -> Result<&'a mut Headers, Status> {
    let map = match call.number(0) {
        CALLOUT_HEADERS => call
            .vm
            .callout_response
            .as_mut()
            .map(|reply| &mut reply.headers),
        REQUEST_HEADERS => exchange(call)
            .filter(|exchange| exchange.headers_readable)
            .map(|exchange| &mut exchange.headers),
        REQUEST_TRAILERS => exchange(call).and_then(|exchange| exchange.trailers.as_mut()),
        RESPONSE_HEADERS => exchange(call).and_then(|exchange| exchange.response_headers.as_mut()),
        _ => None,
    };
    map.ok_or(Status::BadArgument)
}

pub(super) fn get_pairs(call: &mut Call) -> Outcome {
    // Unlike a single get, the list of a map that is gone is empty and not an error.
    let pairs = encode_pairs(map(call).unwrap_or(&mut Headers::default()));
    call.give(1, pairs)
}

pub(super) fn get_header(call: &mut Call) -> Outcome {
    let name = call.text(1);
    let value = map(call)?.bytes(&name).ok_or(Status::NotFound)?.to_vec();
    call.give(3, value)
}

pub(super) fn add_header(call: &mut Call) -> Outcome {
    let (name, value) = (call.text(1), call.bytes(3));
    map(call)?.add(&name, value);
    Ok(())
}

pub(super) fn replace_header(call: &mut Call) -> Outcome {
    let (name, value) = (call.text(1), call.bytes(3));
    map(call)?.set(&name, value);
    Ok(())
}

pub(super) fn remove_header(call: &mut Call) -> Outcome {
    let name = call.text(1);
    map(call)?.remove(&name);
    Ok(())
}

pub(super) fn get_buffer(call: &mut Call) -> Outcome {
    let (start, length) = (call.number(1), call.number(2));
    let end = start.checked_add(length).ok_or(Status::BadArgument)?;
    let buffer = match call.number(0) {
        PLUGIN_CONFIGURATION => call.vm.configuration.as_deref(),
        CALLOUT_BODY => call
            .vm
            .callout_response
            .as_ref()
            .map(|reply| &reply.body[..]),
        RESPONSE_BODY => exchange(call).map(|it| &it.response_chunk[..]),
        REQUEST_BODY => {
            exchange(call).and_then(|exchange| exchange.buffer.get(exchange.shown_from?..))
        }
        _ => None,
    };
    let buffer = buffer.ok_or(Status::NotFound)?;
    let end = buffer.len().min(end as usize);
    let bytes = buffer.get(start as usize..end).unwrap_or_default().to_vec();
    call.give(3, bytes)
}

/// The module changes only the bodies of its own replies, which the harness does not show it.
pub(super) fn set_buffer(_: &mut Call) -> Outcome {
    Err(Status::NotFound)
}

pub(in crate::harness) fn property_path(call: &Call) -> String {
    call.text(0).trim_end_matches('\0').replace('\0', ".")
}

pub(super) fn get_property(call: &mut Call) -> Outcome {
    let path = property_path(call);
    let fixed = call.options.properties.get(&path).cloned();
    let value = fixed
        .or_else(|| exchange(call)?.property(&path))
        .ok_or(Status::NotFound)?;
    call.give(2, value)
}

pub(super) fn set_property(call: &mut Call) -> Outcome {
    let (path, value) = (property_path(call), call.bytes(2));
    exchange(call)
        .ok_or(Status::NotFound)?
        .properties
        .insert(path, value);
    Ok(())
}

/// Only `declare_property`. The harness never sends a request through the filter again, so the
/// declared life span makes no difference here.
pub(super) fn call_foreign_function(call: &mut Call) -> Outcome {
    if call.text(0) == "declare_property" {
        Ok(())
    } else {
        Err(Status::NotFound)
    }
}

/// The request goes on once the callback has returned, but its parts are out of reach at once.
pub(super) fn continue_stream(call: &mut Call) -> Outcome {
    if call.number(0) == 0
        && let Some(exchange) = exchange(call)
    {
        exchange.resumed = true;
        exchange.headers_readable = false;
        exchange.shown_from = None;
    }
    Ok(())
}

pub(super) fn send_local_response(call: &mut Call) -> Outcome {
    let reply = Response {
        details: call.text(1).replace(char::is_whitespace, "_"),
        headers: call.headers(5),
        ..Response::new(call.number(0) as u16, call.bytes(3))
    };
    let grpc_status = Some(call.number(7)).filter(|status| *status <= 16);
    if let Some(exchange) = exchange(call) {
        exchange.reply_locally(reply, grpc_status);
    }
    Ok(())
}

pub(super) fn http_call(call: &mut Call) -> Outcome {
    let (cluster, headers) = (call.text(0), call.headers(2));
    let has = |name| headers.bytes(name).is_some();
    let is_whole = has(":method") && has(":path") && has(":authority");
    if !is_whole || !call.options.clusters.contains_key(&cluster) {
        return Err(Status::BadArgument);
    }
    let mut request = Box::new(seen(&headers));
    request.body = call.bytes(4);
    request.trailers = call.headers(6);
    request.complete = true;
    let token = call.shared.serial() as u32;
    let timeout = Duration::from_millis(call.number(8).into());
    let event = Event::Callout {
        token,
        cluster,
        request,
        timeout,
    };
    call.shared
        .post(call.vm.root_address(), Duration::ZERO, event);
    call.write(9, &token.to_le_bytes())
}
