//! How Kong's `ngx_wasm_module` answers the module's calls, as seen in a real one and in its source.
//! It panics where that host traps or crashes.

use std::net::SocketAddr;

use super::abi::{Call, Outcome, Status, encode_pairs};
use super::calls::http::{map, property_path};
use super::vm::Vm;
use crate::Headers;

const CONTINUE: u32 = 0;
const PAUSE: u32 = 1;
const REQUEST_HEADERS: u32 = 0;

/// Sets the variable that every operator must, unless the test has.
pub(super) fn supply_seed(environment: &mut Vec<String>) {
    const START: &str = "RATEWALL_RANDOM_SEED=";
    if !environment.iter().any(|entry| entry.starts_with(START)) {
        environment.push(format!("{START}the harness's seed, of 32 bytes or more"));
    }
}

impl Vm {
    /// The location is one that answers by itself, as with `return`. A reply therefore reaches the
    /// client only if the request has been paused for an HTTP call.
    pub(super) fn show_headers_in_nginx(&mut self, id: u32) -> Option<u32> {
        let exchange = self.exchange(id);
        let fields = exchange.headers.0.iter();
        let with_host = fields.filter(|(name, _)| !name.starts_with(':')).count() + 1;
        let root = exchange.root;
        // It never says that a request has no body.
        let action = self.call("proxy_on_request_headers", &[id, with_host as u32, 0]);
        let exchange = self.exchange(id);
        if exchange.has_called && action == Some(PAUSE) {
            // A reply's headers are set one by one, so only the last of each name is left.
            let headers = &mut exchange.response.as_mut().unwrap().headers;
            for (name, value) in std::mem::take(&mut headers.0) {
                headers.set(&name, value);
            }
            self.call("proxy_on_http_call_response", &[root, 0, 0, 0, 0]);
        } else if exchange.response.take().is_some() {
            return Some(CONTINUE);
        }
        action
    }
}

/// `None` if the answer is Envoy's.
pub(super) fn call(name: &str, call: &mut Call) -> Option<Outcome> {
    let context = call.vm.context;
    assert!(
        context != 0 || !name.starts_with("proxy_"),
        "{name} before any context crashes the worker"
    );
    match name {
        "proxy_set_tick_period_milliseconds" => {
            assert!(
                call.vm.roots.contains_key(&context),
                "can only set tick_period in root context"
            );
            let is_set = call.vm.timers.contains_key(&context);
            assert!(call.number(0) == 0 || !is_set, "tick_period already set");
            None
        }
        "proxy_set_shared_data" => {
            let entry = call.shared.data.get(&call.bytes(0));
            let token = entry.map_or(0, |entry| entry.cas);
            (token != call.number(4)).then_some(Err(Status::CasMismatch))
        }
        "proxy_define_metric" => {
            assert!(
                "pw:ratewall:".len() + call.bytes(1).len() <= 256,
                "name too long"
            );
            None
        }
        "proxy_increment_metric" => {
            let metric = &call.shared.metric_ids[call.number(0) as usize];
            assert!(metric.is_counter, "metric not a counter");
            None
        }
        "proxy_http_call" => {
            assert_eq!(call.text(0), "unix:/dev/null", "no other call is modelled");
            call.vm.exchanges.get_mut(&context).unwrap().has_called = true;
            Some(call.write(9, &0_u32.to_le_bytes()))
        }
        // Whoever knows which worker this is knows its bytes.
        "random_get" => Some(call.write(0, &vec![call.vm.thread as u8; call.number(1) as usize])),
        "proxy_register_shared_queue" => panic!("could not find queue"),
        "proxy_call_foreign_function" => panic!("unknown foreign function"),
        "proxy_set_effective_context" => Some(Ok(())),
        "proxy_set_property" => Some(Err(Status::NotFound)),
        "proxy_get_header_map_pairs" => {
            let is_request = call.number(0) == REQUEST_HEADERS;
            let pairs = encode_pairs(&listed(map(call).ok()?, is_request));
            Some(call.give(1, pairs))
        }
        "proxy_get_property" => property(call),
        _ => None,
    }
}

/// Names keep the client's case, `:authority` and `:path` are nginx's own, and the list is cut short.
fn listed(headers: &Headers, is_request: bool) -> Headers {
    let mut pairs = Vec::new();
    for (name, value) in headers.0.iter().cloned() {
        match &*name {
            ":authority" if is_request => {
                pairs.extend([(name, b"machine:80".into()), ("Host".into(), value)]);
            }
            ":path" => pairs.push((name, b"/rewritten".into())),
            _ if name.starts_with(':') => pairs.push((name, value)),
            _ => pairs.push((name.to_ascii_uppercase(), value)),
        }
    }
    pairs.truncate(100);
    Headers(pairs)
}

fn property(call: &mut Call) -> Option<Outcome> {
    let exchange = call.vm.exchanges.get(&call.vm.context);
    let header = |name: &str| Some(exchange?.headers.bytes(name)?.to_vec());
    let value = match &*property_path(call) {
        "plugin_root_id" => Some(b"1".into()),
        "source.address" => Some(peer(call).ip().to_string().into()),
        "request.is_subrequest" => Some(b"false".into()),
        "request.path" => header(":path"),
        "request.host" => Some(b"machine".into()),
        "ngx.http_host" => header(":authority"),
        "ngx.host" => header(":authority").map(|host| {
            let port = host.iter().rposition(|byte| *byte == b':');
            let end = port.filter(|_| !host.ends_with(b"]")).unwrap_or(host.len());
            host[..end].to_ascii_lowercase()
        }),
        "ngx.http_x_ratewall_pass" => header("x-ratewall-pass"),
        "response.code_details" => None,
        _ => return None,
    };
    Some(value.map_or(Err(Status::NotFound), |value| call.give(2, value)))
}

fn peer(call: &Call) -> SocketAddr {
    let fixed = call.options.properties.get("source.address").cloned();
    let address = fixed.or_else(|| call.vm.exchanges[&call.vm.context].property("source.address"));
    String::from_utf8(address.unwrap())
        .unwrap()
        .parse()
        .unwrap()
}
