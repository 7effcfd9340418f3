//! What `render istio` and `render envoy-gateway` have in common.

use anyhow::{Context, Result, ensure};
use ratewall::config::Environment;

use super::image::Image;
use super::jwt;
use super::module::Module;
use super::names::object_name;
use super::proxies::{FORWARDED_FOR, TrustedProxies};
use super::rules::Rules;
use super::yaml::quoted;
use crate::{configuration, pack};

/// The most that `kubectl apply` can keep in its annotation.
const MAX_APPLIED_BYTES: usize = 256 << 10;

/// The flags of both commands.
#[derive(clap::Args)]
#[group(id = "resource")]
pub(super) struct Resource {
    /// Required. Where the cluster gets the module: oci://, https://, or on Istio file://
    #[arg(long, value_name = "URL")]
    image: Option<Image>,
    /// The Secret, in the same namespace, that holds the registry's credentials
    #[arg(long, value_name = "NAME", value_parser = object_name)]
    pub pull_secret: Option<String>,
    /// The name of the printed resource
    #[arg(long, default_value = "ratewall", value_parser = object_name)]
    name: String,
    #[command(flatten)]
    proxies: TrustedProxies,
    #[command(flatten)]
    configuration: configuration::Args,
}

impl Resource {
    /// There is no default: a proxy that cannot fetch its module refuses all requests.
    pub(super) fn image(&self) -> Result<&Image> {
        self.image.as_ref().context(
            "say where the cluster gets the module: push the archive from `ratewall pack --oci` \
             to your registry, and give --image oci://REGISTRY/REPOSITORY:TAG",
        )
    }

    /// Fails on the flags that only a wasm module has use for.
    pub(super) fn ensure_no_module(&self) -> Result<()> {
        ensure!(
            self.image.is_none() && self.pull_secret.is_none(),
            "with --native, the EnvoyProxy resource says where the library is; leave out --image and --pull-secret"
        );
        ensure!(
            self.configuration.wasm.is_none(),
            "with --native, a cluster cannot take address data from --wasm; leave out one of them"
        );
        Ok(())
    }

    /// The resource's `metadata` member.
    pub(super) fn metadata(&self, namespace: &str) -> String {
        let (name, namespace) = (quoted(self.name.as_str()), quoted(namespace));
        format!("metadata:\n  name: {name}\n  namespace: {namespace}")
    }

    /// Loads the rules as the filter would, and prints what the user must know before applying them.
    /// `verifier` names the resource that verifies tokens in this kind of cluster.
    pub(super) fn load_rules(&self, verifier: &str) -> Result<Rules> {
        let wasm = self.configuration.wasm.as_deref();
        if wasm.is_some() {
            Module::read(wasm)?.warn_if_renewed(wasm);
        }
        let environment = Environment {
            tables: Some(wasm.map(pack::tables_of).transpose()?.unwrap_or_default()),
            ..Environment::default()
        };
        let mut rules = Rules::load(&self.configuration, environment)?;
        self.proxies.apply(&mut rules, FORWARDED_FOR)?;
        ensure!(
            !rules.acl.draws_token_secret || rules.acl.is_shadow,
            "the rules use tokens and name no secret, so each pod would refuse the tokens of the others. \
             Add \"Settings\": {{\"Token\": {{\"SecretsEnv\": \"RATEWALL_TOKEN_SECRETS\"}}}} to the rules \
             (in the short form, under `settings:`), and set that variable on the proxy's container \
             to the output of `openssl rand -base64 32`"
        );
        jwt::leave_to(verifier, &mut rules)?;
        self.print_notes(&rules);
        rules.print_notes_on_secrets();
        Ok(rules)
    }

    /// A name for a web ACL that has none, which no other resource in the cluster gives.
    pub(super) fn web_acl_name(&self, namespace: &str) -> String {
        format!("{namespace}-{}", self.name).replace('.', "-")
    }

    /// Warns against also setting `gateway_setting`, with which Envoy reads X-Forwarded-For itself.
    pub(super) fn print_note_on_proxies(&self, gateway_setting: &str) {
        if self.proxies.are_given() {
            eprintln!(
                "note: the filter reads X-Forwarded-For itself, so leave the gateway's {gateway_setting} unset"
            );
        }
    }

    fn print_notes(&self, rules: &Rules) {
        if self.image.as_ref().is_some_and(Image::can_be_stale) {
            eprintln!(
                "note: the cluster caches the module by its URL, so a repacked image needs a new tag or a digest"
            );
        }
        if rules.document.to_string().len() > MAX_APPLIED_BYTES {
            eprintln!(
                "warning: the rules are over 256 KiB, so they need `kubectl apply --server-side`; \
                 Kubernetes stores no object over about 1.5 MiB"
            );
        }
    }
}
