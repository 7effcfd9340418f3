//! The hosts that the harness can stand in for, and how their calls differ from Envoy's.

use wasmtime::Module;

use super::abi::{Call, Outcome, Status};
use super::calls::http::property_path;
use super::nginx;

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
            (Self::Nginx, _) => nginx::call(name, call),
            (Self::TrafficServer, "proxy_get_property") => Some(call.give(2, Vec::new())),
            (Self::WithoutSharedData, "proxy_get_shared_data" | "proxy_set_shared_data") => {
                Some(Err(Status::Unimplemented))
            }
            _ => None,
        }
    }
}
