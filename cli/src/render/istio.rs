//! An Istio `WasmPlugin`.

use anyhow::Result;
use ratewall::config::Environment;
use serde_json::{Map, Value};

use super::OnFailure;
use super::rules::Rules;
use super::yaml::{block, indented, quoted};
use crate::{configuration, pack};
use ratewall_convert::key_and_value;
use ratewall_convert::value::has;

const EXAMPLE_IMAGE: &str = concat!(
    "oci://registry.example.com/ratewall:",
    env!("CARGO_PKG_VERSION")
);
/// What `kubectl apply` can keep in its annotation.
const MAX_APPLIED_BYTES: usize = 256 << 10;

#[derive(clap::Args)]
pub struct Args {
    /// Where Istio gets the module: oci://, https:// or file://
    #[arg(long, value_name = "URL")]
    image: Option<String>,
    /// The WasmPlugin's name
    #[arg(long, default_value = "ratewall", value_parser = object_name)]
    name: String,
    /// The namespace of the gateway's pods
    #[arg(long, default_value = "istio-system", value_parser = object_name)]
    namespace: String,
    /// A label of the pods that get the filter; may be repeated
    #[arg(long, value_name = "K=V", default_value = "istio=ingressgateway", value_parser = key_and_value)]
    selector: Vec<(String, String)>,
    /// A Gateway of the Kubernetes Gateway API, instead of labels
    #[arg(long, value_name = "NAME", value_parser = object_name, conflicts_with_all = ["selector", "sidecar"])]
    gateway: Option<String>,
    /// The selected pods have sidecars: filter only what they receive
    #[arg(long, requires = "selector")]
    sidecar: bool,
    /// What the proxy does if the module ever crashes; reload needs Istio 1.27
    #[arg(long, value_enum, default_value_t)]
    on_failure: OnFailure,
    #[command(flatten)]
    configuration: configuration::Args,
}

fn object_name(text: &str) -> Result<String, &'static str> {
    let is_inner = |it: char| matches!(it, 'a'..='z' | '0'..='9' | '-' | '.');
    let is_valid = (1..=253).contains(&text.len())
        && text.chars().all(is_inner)
        && text.trim_matches(['-', '.']) == text;
    is_valid
        .then(|| text.to_owned())
        .ok_or("Kubernetes takes lower-case letters and digits, with dashes between them")
}

pub fn render(args: Args) -> Result<String> {
    let wasm = args.configuration.wasm.as_deref();
    let environment = Environment {
        tables: Some(wasm.map(pack::tables_of).transpose()?.unwrap_or_default()),
        ..Environment::default()
    };
    let mut rules = Rules::load(&args.configuration, environment)?;
    // All of a proxy's plugins have one store, in which only the web ACLs' names keep counts apart.
    if !has(&rules.document, "Name") && !has(&rules.document, "WebACL") {
        let name = format!("{}-{}", args.namespace, args.name);
        rules.document["Name"] = name.replace('.', "-").into();
    }
    remark(&args, &rules);

    let [name, namespace] = [&args.name, &args.namespace].map(|it| quoted(it.as_str()));
    let url = quoted(args.image.as_deref().unwrap_or(EXAMPLE_IMAGE));
    let target = target(&args);
    let strategy = match args.on_failure {
        OnFailure::Reload => "FAIL_RELOAD",
        OnFailure::Open => "FAIL_OPEN",
        OnFailure::Closed => "FAIL_CLOSE",
    };
    let variable = |name| format!("\n      - {{ name: {}, valueFrom: HOST }}", quoted(name));
    let mut variables: String = rules.variables().into_iter().map(variable).collect();
    if !variables.is_empty() {
        variables.insert_str(0, "\n  vmConfig:\n    env:");
    }
    let rules = indented(&block(&rules.document), 4);
    Ok(format!(
        "apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: {name}
  namespace: {namespace}
spec:
  {target}
  url: {url}
  # Ahead of Istio's authentication, so that failed attempts count.
  phase: AUTHN
  failStrategy: {strategy}{variables}
  pluginConfig:
    {rules}
"
    ))
}

fn target(args: &Args) -> String {
    if let Some(gateway) = &args.gateway {
        return format!(
            "targetRefs:\n    - {{ group: gateway.networking.k8s.io, kind: Gateway, name: {} }}",
            quoted(gateway.as_str())
        );
    }
    let label = |(key, value): &(String, String)| (key.clone(), Value::from(value.as_str()));
    let labels: Map<_, _> = args.selector.iter().map(label).collect();
    let inbound = match args.sidecar {
        true => "\n  match:\n    - mode: SERVER",
        false => "",
    };
    format!("selector:\n    matchLabels: {}{inbound}", quoted(labels))
}

fn remark(args: &Args, rules: &Rules) {
    if args.image.is_none() {
        eprintln!(
            "warning: spec.url is only an example, and a proxy that cannot fetch the module refuses \
             all requests. Push the image from `ratewall pack --oci` to your registry, and give --image"
        );
    }
    if args.sidecar {
        eprintln!(
            "warning: a sidecar takes the client's address from X-Forwarded-For, so whatever \
             reaches the pod without passing a gateway can choose its own"
        );
    }
    if let Some(cluster) = rules
        .fleet_cluster()
        .filter(|it| !it.starts_with("outbound|"))
    {
        eprintln!(
            "warning: Settings.Fleet.Cluster is {cluster:?}, but Istio names a service's cluster \
             outbound|PORT||NAME.NAMESPACE.svc.cluster.local"
        );
    }
    if rules.document.to_string().len() > MAX_APPLIED_BYTES {
        eprintln!(
            "warning: the rules are over 256 KiB, so they need `kubectl apply --server-side`; \
             Kubernetes stores no object over about 1.5 MiB"
        );
    }
    rules.remark_on_secrets();
}
