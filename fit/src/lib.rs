//! Fits the module to one web ACL: removes the callbacks and the code that its rules do not need.
//!
//! Envoy enters the VM for every callback that a module exports, and compiles all of its code at each
//! start. [`ratewall::features`] is the module's half of the scheme.
//!
//! The whole module has the custom section `ratewall.fit.v1`, with a little-endian `u16` for each
//! function that it defines. Bit N says whether that function can run in a module whose features
//! with code have the bits N. A fitted module lacks the section.

mod remove;

use anyhow::{Context, Result, ensure};
use ratewall::acl::WebAcl;
use ratewall::features::{Features, SLOT_MAGIC};
use wasmparser::{Parser, Payload};

const SECTION: &str = "ratewall.fit.v1";

/// What is known of the Envoy that a module will run in.
#[derive(Clone, Copy)]
pub enum Deployment {
    /// `ratewall run` writes its bootstrap: one plugin, no internal redirects and no `local_reply_config`.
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
            acl.features()
                | Features::CONTEXTS
                | Features::REDIRECTS
                | of_replies.when(acl.replies_with_bodies())
        }
    }
}

/// A copy of the module with only these features, and any address data that it has. `None` if it
/// cannot be fitted, because it is fitted already or is from release 0.1.
pub fn fit(module: &[u8], features: Features) -> Result<Option<Vec<u8>>> {
    let Some(sets) = feature_sets(module)? else {
        return Ok(None);
    };
    let bit = 1 << (features & Features::CODE).bits();
    let (sets, rest) = sets.as_chunks();
    ensure!(rest.is_empty(), "the section {SECTION} is damaged");
    let is_kept = sets.iter().map(|set| u16::from_le_bytes(*set) & bit != 0);
    let exports = |name: &str| needs_export(features, name);
    let mut fitted = remove::keep_only(module, &Vec::from_iter(is_kept), &exports)
        .context("the module is damaged")?;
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

fn feature_sets(module: &[u8]) -> Result<Option<&[u8]>> {
    for payload in Parser::new(0).parse_all(module) {
        if let Payload::CustomSection(section) = payload.context("the module is damaged")?
            && section.name() == SECTION
        {
            return Ok(Some(section.data()));
        }
    }
    Ok(None)
}

fn needs_export(features: Features, name: &str) -> bool {
    features.contains(match name {
        "proxy_on_request_body" | "proxy_on_request_trailers" => Features::REQUEST_BODIES,
        "proxy_on_response_headers" => Features::RESPONSES,
        "proxy_on_response_body" => Features::REPLY_BODIES,
        "proxy_on_context_create" | "proxy_on_delete" => Features::CONTEXTS,
        "proxy_on_http_call_response" => Features::FLEET,
        // Only ngx_wasm_module needs these.
        "proxy_on_vm_start" | "proxy_on_done" | "proxy_on_log" => return false,
        _ => Features::NONE,
    })
}
