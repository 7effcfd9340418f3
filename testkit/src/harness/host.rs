//! The hosts that the harness can stand in for, and how their calls differ from Envoy's.
//!
//! The differences were read from the source of Kong's `ngx_wasm_module`. They cover the
//! calls that the module makes, and nothing else.

use wasmtime::Module;

use super::abi::{Call, Outcome, Status};
use super::calls::http::property_path;

/// Which host a [`super::Proxy`] behaves as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Host {
    /// Envoy.
    Envoy,
    /// Kong's `ngx_wasm_module`.
    Nginx,
    /// Apache Traffic Server, as far as the module needs to recognise and refuse it.
    TrafficServer,
    /// A host that has not implemented shared data, as APISIX has not.
    WithoutSharedData,
}

impl Host {
    /// The one that `RATEWALL_TEST_HOST` names, or else Envoy.
    pub(super) fn from_environment() -> Self {
        match std::env::var("RATEWALL_TEST_HOST").as_deref() {
            Err(_) => Self::Envoy,
            Ok("nginx") => Self::Nginx,
            Ok(other) => panic!("RATEWALL_TEST_HOST is {other}, not nginx"),
        }
    }

    /// Panics if this host could not run the module.
    pub(super) fn check_exports(self, module: &Module) {
        // nginx checks for the first three, and calls the others without checking.
        let needed = "context_create vm_start configure done log delete";
        for name in needed.split(' ').filter(|_| self == Self::Nginx) {
            let name = format!("proxy_on_{name}");
            assert!(module.get_export(&name).is_some(), "nginx needs {name}");
        }
    }

    /// Makes a call that this host answers differently from Envoy. It panics where the host traps.
    pub(super) fn call(self, name: &str, call: &mut Call) -> Option<Outcome> {
        match (self, name) {
            (Self::Envoy, "proxy_get_property") if property_path(call) == "plugin_vm_id" => {
                Some(call.give(2, b"ratewall".into()))
            }
            (Self::Nginx, _) => in_nginx(name, call),
            (Self::TrafficServer, "proxy_get_property") => Some(call.give(2, Vec::new())),
            (Self::WithoutSharedData, "proxy_get_shared_data" | "proxy_set_shared_data") => {
                Some(Err(Status::Unimplemented))
            }
            _ => None,
        }
    }
}

fn in_nginx(name: &str, call: &mut Call) -> Option<Outcome> {
    match name {
        "proxy_set_tick_period_milliseconds" => {
            let context = call.vm.context;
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
        "proxy_register_shared_queue" => panic!("could not find queue"),
        "proxy_call_foreign_function" => panic!("unknown foreign function"),
        "proxy_set_effective_context" => Some(Ok(())),
        "proxy_set_property" => Some(Err(Status::NotFound)),
        "proxy_get_property" => match &*property_path(call) {
            "plugin_root_id" => Some(call.give(2, b"1".into())),
            "source.address" => {
                let address = peer(call).ip().to_string();
                Some(call.give(2, address.into()))
            }
            "response.code_details" => Some(Err(Status::NotFound)),
            _ => None,
        },
        _ => None,
    }
}

fn peer(call: &Call) -> std::net::SocketAddr {
    let fixed = call.options.properties.get("source.address").cloned();
    let address = fixed.or_else(|| call.vm.exchanges[&call.vm.context].property("source.address"));
    String::from_utf8(address.unwrap())
        .unwrap()
        .parse()
        .unwrap()
}
