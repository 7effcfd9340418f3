//! `ratewall render istio`: a `WasmPlugin`.

use anyhow::{Result, bail};
use ratewall::inspect::Need;
use ratewall_convert::value::has;
use serde_json::{Map, Value};

use super::OnFailure;
use super::kubernetes::Resource;
use super::names::{self, Label};
use super::rules::Rules;
use super::yaml::{block, indented, quoted};

/// The ingress gateway's usual namespace. A plugin there applies to matching pods of every namespace,
/// so it is no default for sidecars.
const ROOT_NAMESPACE: &str = "istio-system";

/// The flags of `render istio`.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The namespace of the pods [default: istio-system, except with --sidecar]
    #[arg(long, value_parser = names::namespace)]
    namespace: Option<String>,
    /// A label of the pods that get the filter; may be repeated
    #[arg(long, value_name = "K=V", default_value = "istio=ingressgateway", value_delimiter = ',', value_parser = names::label)]
    selector: Vec<Label>,
    /// A Gateway of the Kubernetes Gateway API, or a waypoint, instead of labels
    #[arg(long, value_name = "NAME", value_parser = names::object_name, conflicts_with_all = ["selector", "sidecar"])]
    gateway: Option<String>,
    /// The selected pods have sidecars: filter only what they receive
    #[arg(long, requires_all = ["selector", "namespace"])]
    sidecar: bool,
    /// Where the filter runs among Istio's own. CUSTOM authorization always comes first [default: authz
    /// if the rules read claims, else authn]
    #[arg(long, value_enum, ignore_case = true)]
    phase: Option<Phase>,
    /// What the proxy does if the module ever crashes
    #[arg(long, value_enum, default_value_t)]
    on_failure: OnFailure,
    #[command(flatten)]
    resource: Resource,
}

/// A `WasmPlugin`'s `phase`.
#[derive(clap::ValueEnum, Clone, Copy)]
enum Phase {
    /// Before JWTs are checked, so that requests with a bad token count too
    Authn,
    /// After JWTs are checked, so that rules can read their claims
    Authz,
    /// After AuthorizationPolicy, so that only authorized requests count
    Stats,
}

impl Phase {
    fn yaml(self) -> &'static str {
        match self {
            Phase::Authn => {
                "# Before JWTs are checked, so that bad tokens count. Rules on a claim need AUTHZ.\n  phase: AUTHN"
            }
            Phase::Authz => {
                "# After JWTs are checked, so that rules can read their claims.\n  phase: AUTHZ"
            }
            Phase::Stats => {
                "# After AuthorizationPolicy, so that only authorized requests count.\n  phase: STATS"
            }
        }
    }
}

/// Returns the `WasmPlugin` as YAML.
pub(super) fn render(args: Args) -> Result<String> {
    let target = target(&args)?;
    let resource = &args.resource;
    let namespace = args.namespace.as_deref().unwrap_or(ROOT_NAMESPACE);
    resource.image()?;
    let mut rules = resource.load_rules("a RequestAuthentication for the same pods")?;
    let phase = phase(&args, &rules)?.yaml();
    // All of a proxy's plugins use the same shared data, where only the web ACL's name separates their counts.
    let web_acl = rules.web_acl_mut();
    if !has(web_acl, "Name") {
        web_acl["Name"] = resource.web_acl_name(namespace).into();
    }
    print_warnings(&args, &rules);

    let metadata = resource.metadata(namespace);
    let url = quoted(resource.image()?.to_string());
    let pull_secret = match &resource.pull_secret {
        Some(name) => format!("\n  imagePullSecret: {}", quoted(name.as_str())),
        None => String::new(),
    };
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
{metadata}
spec:
  {target}
  url: {url}{pull_secret}
  {phase}
  failStrategy: {strategy}{variables}
  pluginConfig:
    {rules}
"
    ))
}

fn phase(args: &Args, rules: &Rules) -> Result<Phase> {
    let outline = rules.acl.outline();
    let reads_claims = outline.iter().any(|it| it.needs.contains(&Need::Claims));
    Ok(match args.phase {
        Some(Phase::Authn) if reads_claims => bail!(
            "the rules read claims, and with --phase authn they would run before any token is verified; leave it out"
        ),
        Some(phase) => phase,
        None if reads_claims => Phase::Authz,
        None => Phase::Authn,
    })
}

/// The members of `spec` that say which proxies get the filter.
fn target(args: &Args) -> Result<String> {
    if let Some(gateway) = &args.gateway {
        return Ok(format!(
            "targetRefs:\n    - {{ group: gateway.networking.k8s.io, kind: Gateway, name: {} }}",
            quoted(gateway.as_str())
        ));
    }
    let mut labels = Map::new();
    for Label { key, value } in &args.selector {
        let earlier = labels.insert(key.clone(), Value::from(value.as_str()));
        if earlier.is_some_and(|earlier| earlier != value.as_str()) {
            bail!("--selector gives {key} two values, and a pod has only one");
        }
    }
    let inbound = if args.sidecar {
        "\n  match:\n    - mode: SERVER"
    } else {
        ""
    };
    Ok(format!(
        "selector:\n    matchLabels: {}{inbound}",
        quoted(labels)
    ))
}

fn print_warnings(args: &Args, rules: &Rules) {
    args.resource.print_note_on_proxies("numTrustedProxies");
    if args.sidecar {
        eprintln!(
            "warning: a sidecar takes the client's address from X-Forwarded-For, so whatever \
             reaches the pod without passing a gateway can choose its own"
        );
    }
    if let Some(cluster) = rules.fleet_cluster()
        && !cluster.starts_with("outbound|")
    {
        eprintln!(
            "warning: Settings.Fleet.Cluster is {cluster:?}, but Istio names a service's cluster \
             outbound|PORT||NAME.NAMESPACE.svc.cluster.local"
        );
    }
}
