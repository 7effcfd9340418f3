//! An Envoy that ends TLS and forwards to an origin, as one at the edge does.

use std::any::Any;

use ratewall_testkit::{envoy::Builder, fleet::Certificates, prelude::*};

use crate::filters::{answering, routing};

/// Returns the Envoy to measure, and another that encrypts the client's requests for it. That one
/// and the origin, which is added to `kept`, share the client's core.
pub fn start(measured: Builder, kept: &mut Vec<Box<dyn Any>>) -> (Envoy, Envoy) {
    let origin = answering(Envoy::without_ratewall()).start();
    let certificates = Certificates::generate();
    let certificate = json!({
        "certificate_chain": { "filename": certificates.path("cert.pem") },
        "private_key": { "filename": certificates.path("key.pem") },
    });
    let measured = forwarding(measured, origin.port()).edit_bootstrap(move |bootstrap| {
        let chain = &mut bootstrap["static_resources"]["listeners"][0]["filter_chains"][0];
        chain["transport_socket"] = tls("Downstream", json!({ "tls_certificates": [certificate] }));
    });
    let measured = measured.start();
    let encrypting =
        forwarding(Envoy::without_ratewall(), measured.port()).edit_bootstrap(|bootstrap| {
            bootstrap["static_resources"]["clusters"][0]["transport_socket"] =
                tls("Upstream", json!({}));
        });
    kept.push(Box::new((origin, certificates)));
    (measured, encrypting.start())
}

fn forwarding(envoy: Builder, port: u16) -> Builder {
    let route = json!({ "match": { "prefix": "/" }, "route": { "cluster": "next" } });
    routing(envoy.cluster("next", port), route)
}

fn tls(side: &str, context: Value) -> Value {
    let kind =
        format!("type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.{side}TlsContext");
    json!({ "name": "tls", "typed_config": { "@type": kind, "common_tls_context": context } })
}
