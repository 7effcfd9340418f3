//! `ratewall render envoy-gateway`: an `EnvoyExtensionPolicy`.

use anyhow::{Result, bail, ensure};
use ratewall::features::Features;
use serde_json::json;

use super::image::Image;
use super::kubernetes::Resource;
use super::rules::Rules;
use super::yaml::{block, indented, quoted};
use super::{jwt, library, names};

/// The name that Envoy Gateway's quickstart gives its Gateway.
const EXAMPLE_GATEWAY: &str = "eg";

/// The flags of `render envoy-gateway`.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The namespace of the Gateway or the routes
    #[arg(long, default_value = "default", value_parser = names::namespace)]
    namespace: String,
    /// A Gateway, all of whose routes get the filter; may be repeated [default: eg]
    #[arg(long, value_name = "NAME", value_parser = names::object_name)]
    gateway: Vec<String>,
    /// An HTTPRoute that gets the filter; may be repeated
    #[arg(long, value_name = "NAME", value_parser = names::object_name)]
    route: Vec<String>,
    /// What the proxy does if the module cannot be fetched or ever crashes. Envoy Gateway cannot reload it
    #[arg(long, value_enum, default_value_t)]
    on_failure: OnFailure,
    /// Use the dynamic module that the EnvoyProxy resource lists as ratewall, in place of the wasm module
    #[arg(long)]
    native: bool,
    #[command(flatten)]
    resource: Resource,
}

/// The policy's `failOpen`.
#[derive(clap::ValueEnum, Clone, Copy, Default, PartialEq)]
enum OnFailure {
    /// Pass requests unchecked
    Open,
    /// Answer requests with an error
    #[default]
    Closed,
}

/// Returns the `EnvoyExtensionPolicy` as YAML.
pub(super) fn render(args: Args) -> Result<String> {
    let resource = &args.resource;
    if args.native {
        resource.ensure_no_module()?;
    } else {
        resource.image()?;
    }
    let rules = resource.load_rules("the `jwt` of a SecurityPolicy for the same routes")?;
    let extension = if args.native {
        jwt::ensure_native_can_read(&rules)?;
        dynamic_module(&args)
    } else {
        wasm(&args, &rules)?
    };
    resource.print_note_on_proxies("clientIPDetection");
    if let Some(cluster) = rules.fleet_cluster()
        && cluster.starts_with("outbound|")
    {
        eprintln!(
            "warning: Settings.Fleet.Cluster is {cluster:?}, which is a name of Istio's; \
             Envoy Gateway names a route's cluster httproute/NAMESPACE/NAME/rule/0, \
             or with mergeBackends service/NAMESPACE/NAME/PORT"
        );
    }

    if args.route.is_empty() {
        eprintln!(
            "note: a route with an EnvoyExtensionPolicy of its own loses this one, unless that policy sets mergeType. \
             A Gateway takes only one such policy"
        );
    }
    if rules.acl.features().contains(Features::RESPONSES) {
        eprintln!(
            "note: a SecurityPolicy's Basic auth, API keys, OIDC and JWT run before the filter, which never counts what they refuse"
        );
    }

    let metadata = resource.metadata(&args.namespace);
    let targets = targets(&args);
    let rules = indented(&block(&rules.document), 8);
    Ok(format!(
        "apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
{metadata}
spec:
  targetRefs:{targets}
  {extension}
      config:
        {rules}
"
    ))
}

/// The member `wasm`, up to its `config`.
fn wasm(args: &Args, rules: &Rules) -> Result<String> {
    let (code, fail_open) = (code(&args.resource)?, args.on_failure == OnFailure::Open);
    let names = Vec::from_iter(rules.variables());
    let variables = if names.is_empty() {
        String::new()
    } else {
        format!("\n      env: {{ hostKeys: {} }}", quoted(names))
    };
    Ok(format!(
        "wasm:
    - name: ratewall
      code:
        {code}
      failOpen: {fail_open}{variables}"
    ))
}

/// The member `dynamicModule`, up to its `config`.
fn dynamic_module(args: &Args) -> String {
    eprintln!(
        "note: the Gateway's EnvoyProxy must list libratewall.so in spec.dynamicModules, under the name ratewall"
    );
    let name = library::filter_name(false, args.on_failure == OnFailure::Open, None);
    format!(
        "dynamicModule:\n    - name: ratewall\n      filterName: {}",
        quoted(name)
    )
}

/// The members of `code`, which says where the module is.
fn code(resource: &Resource) -> Result<String> {
    match resource.image()? {
        Image::Oci(reference) => {
            let mut image = json!({ "url": reference });
            if let Some(name) = &resource.pull_secret {
                image["pullSecretRef"] = json!({ "name": name });
            }
            Ok(format!("type: Image\n        image: {}", quoted(image)))
        }
        Image::Http(url) => {
            ensure!(
                resource.pull_secret.is_none(),
                "Envoy Gateway uses --pull-secret only with an oci:// image"
            );
            Ok(format!(
                "type: HTTP\n        http: {}",
                quoted(json!({ "url": url }))
            ))
        }
        Image::File(_) => {
            bail!(
                "Envoy Gateway cannot load a module from a file; give --image an oci:// or https:// URL"
            )
        }
    }
}

/// The items of `targetRefs`.
fn targets(args: &Args) -> String {
    let item = |kind: &str, name: &str| {
        format!(
            "\n    - {{ group: gateway.networking.k8s.io, kind: {kind}, name: {} }}",
            quoted(name)
        )
    };
    if args.gateway.is_empty() && args.route.is_empty() {
        eprintln!(
            "warning: the policy is for the Gateway {EXAMPLE_GATEWAY:?}, as in Envoy Gateway's quickstart; \
             name yours with --gateway or --route"
        );
        return item("Gateway", EXAMPLE_GATEWAY);
    }
    let gateways = args.gateway.iter().map(|name| item("Gateway", name));
    let routes = args.route.iter().map(|name| item("HTTPRoute", name));
    gateways.chain(routes).collect()
}
