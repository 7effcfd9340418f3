//! Fits the module to one web ACL: removes the callbacks and the code that its rules do not need.
//!
//! Envoy enters the VM for every callback that a module exports, and compiles all of its code at each
//! start. [`ratewall::features`] is the module's half of the scheme.
//!
//! The whole module has a custom section that says what each function and each piece of data refers
//! to. A fitted module lacks that section.

mod graph;
mod outline;
mod remove;

use anyhow::{Context, Result};
use ratewall::acl::WebAcl;
use ratewall::features::{Features, SLOT_MAGIC};

use graph::Graph;
use outline::Outline;

/// What is known of the Envoy that a module will run in.
#[derive(Clone, Copy)]
pub enum Deployment {
    /// `ratewall run` writes its bootstrap: no internal redirects, and nothing that changes the filter's replies.
    Run,
    /// Any Envoy.
    Unknown,
}

/// The features that a module needs to run these rules there.
pub fn features(acl: &WebAcl, deployment: Deployment) -> Features {
    match deployment {
        Deployment::Run => acl.features(),
        Deployment::Unknown => {
            let of_replies = Features::REPLY_BODIES | Features::RESPONSES;
            acl.features() | Features::REDIRECTS | of_replies.when(acl.replies_with_bodies())
        }
    }
}

/// A copy of the module with only these features, and any address data that it has. `None` if it
/// cannot be fitted, because it is fitted already or is from release 0.1.
pub fn fit(module: &[u8], features: Features) -> Result<Option<Vec<u8>>> {
    let outline = Outline::read(module).context("the module is damaged")?;
    let Some(section) = outline.graph else {
        return Ok(None);
    };
    let keeps_export = |name: &str| needs_export(features, name);
    let remove_unused = || {
        let used = Graph::read(section)?.used(outline.exported(&keeps_export), features)?;
        remove::keep_only(module, &outline, &used, &keeps_export)
    };
    let mut fitted = remove_unused().context("the module is damaged")?;
    // The module's own data comes before any address data, so the first match is the slot.
    let slot = memchr::memmem::find(&fitted, &SLOT_MAGIC)
        .and_then(|start| {
            fitted
                .get_mut(start + SLOT_MAGIC.len()..)?
                .first_chunk_mut()
        })
        .context("the module has no place for its list of features")?;
    *slot = features.bits().to_le_bytes();
    Ok(Some(fitted))
}

fn needs_export(features: Features, name: &str) -> bool {
    features.contains(match name {
        "proxy_on_request_body" | "proxy_on_request_trailers" => Features::REQUEST_BODIES,
        "proxy_on_response_headers" => Features::RESPONSES,
        "proxy_on_response_body" if features.contains(Features::RESPONSE_BODIES) => return true,
        "proxy_on_response_body" => Features::REPLY_BODIES,
        "proxy_on_response_trailers" => Features::RESPONSE_BODIES,
        "proxy_on_http_call_response" => Features::FLEET,
        // Only ngx_wasm_module needs these.
        "proxy_on_vm_start" | "proxy_on_done" | "proxy_on_log" => return false,
        _ => Features::NONE,
    })
}
