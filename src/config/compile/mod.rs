//! Validates what the model's types cannot, and builds the web ACL.

mod account_takeover;
mod action;
mod address_bans;
mod address_lists;
mod admin;
mod bot;
mod cors;
pub(super) mod count_ids;
mod field;
mod fleet;
mod group;
mod label;
mod logging;
mod managed;
mod metric_names;
mod pages;
mod quota;
mod rate;
mod rate_options;
mod responses;
mod rule;
mod search_string;
mod secret;
mod sets;
mod settings;
mod statement;
mod token;
mod token_keys;

use std::rc::Rc;

use super::Environment;
use super::document::Document;
use super::model::{CustomResponseBodies, Encoding, RuleGroup, UnsupportedRules};
use super::problem::{Path, Problem};
use crate::acl::{Rule, WebAcl};
use crate::features::Features;
use crate::request::Sources;
use crate::statement::address::GeoLabels;
use crate::statement::inspection::Inspections;
use crate::statement::prefilter::Prefilter;
use sets::{Registry, Sets};

/// The statements of a group count once for each use of the group.
const MAX_STATEMENTS: usize = 100_000;
/// Each pair of a field and transformations takes a cache slot in every request.
const MAX_INSPECTIONS: usize = 1000;
/// Each use of a group or a response body is a copy. This bounds their total size.
const MAX_COPIED_BYTES: usize = 32 << 20;
/// Bounded because finding each warning's line takes a pass over the text.
const MAX_WARNINGS: usize = 50;

struct Compiler<'a> {
    document: &'a Document<'a>,
    environment: Environment,
    sources: Sources,
    encoding: Encoding,
    /// The AWS account in the prefixes of labels.
    account: String,
    sets: Sets<'a>,
    inspections: Inspections,
    statements: usize,
    copied_bytes: usize,
    /// The geo labels of the rule that is being compiled.
    geo_labels: Vec<GeoLabels>,
    labels: label::KnownLabels,
    counters: action::Counters,
    inserted_headers: Vec<String>,
    metric_names: metric_names::MetricNames,
    token_uses: token::Uses,
    token_keys: token_keys::TokenKeys,
    /// The secrets that the environment lacks. `None` if lacking one is an error.
    missing_secrets: Option<&'a mut Vec<Problem>>,
    groups: Registry<'a, &'a (Path, RuleGroup)>,
    used_groups: Vec<&'a Path>,
    /// The built-in managed groups that rules have referred to.
    built_in_groups: Vec<&'static crate::managed::Group>,
    /// Made at the first use of Bot Control.
    bot_detectors: Option<Rc<crate::bot::Common>>,
    targeted: Vec<Rc<crate::bot::targeted::Targeted>>,
    ddos_detectors: Vec<Rc<crate::anti_ddos::Detector>>,
    /// The features whose code has been needed to compile the rules so far.
    code_features: Features,
    warnings: Vec<Problem>,
}

/// The web ACL, or the use of a group, that a rule is in.
struct Owner<'a> {
    /// Its names from the web ACL down, which keep its rules' counts apart from all others'.
    names: Vec<&'a str>,
    label_prefix: String,
    metric_prefix: String,
    bodies: &'a CustomResponseBodies,
    only_counts: bool,
}

pub(super) fn compile<'a>(
    document: &'a Document<'a>,
    environment: Environment,
    missing_secrets: Option<&'a mut Vec<Problem>>,
) -> Result<(WebAcl, Vec<Problem>), Problem> {
    let mut warnings = Vec::new();
    let mut compiler = Compiler {
        document,
        environment,
        sources: settings::sources(document, environment)?,
        encoding: search_string::encoding(document, &mut warnings),
        account: label::account(document),
        sets: Sets::new(document, environment.variable.is_some())?,
        inspections: Inspections::default(),
        statements: 0,
        copied_bytes: 0,
        geo_labels: Vec::new(),
        labels: label::KnownLabels::default(),
        counters: action::Counters::default(),
        inserted_headers: Vec::new(),
        metric_names: metric_names::MetricNames::default(),
        token_uses: token::Uses::default(),
        token_keys: token_keys::TokenKeys::default(),
        missing_secrets,
        groups: group::registry(document)?,
        used_groups: Vec::new(),
        built_in_groups: Vec::new(),
        bot_detectors: None,
        targeted: Vec::new(),
        ddos_detectors: Vec::new(),
        code_features: Features::NONE,
        warnings,
    };
    compiler.targeted_settings()?;
    compiler.anti_ddos_settings()?;
    compiler.read_token_keys()?;
    let name = document.acl.name.as_deref().unwrap_or("default");
    let owner = Owner {
        names: vec![name],
        label_prefix: compiler.label_prefix(&document.acl.label_namespace, "webacl", name),
        metric_prefix: "ratewall.rule.".into(),
        bodies: &document.acl.custom_response_bodies,
        only_counts: false,
    };
    let mut rules = compiler.web_acl_rules(&owner)?;
    compiler.advertise(&mut rules)?;
    let default = compiler.default_outcome(&owner)?;
    if rules.is_empty() {
        compiler.warn(&document.path, "there are no rules to run");
    }
    compiler.finish_managed_groups()?;
    compiler.warn_of_unused_parts();
    let (at_settings, settings) = &document.settings;
    let is_shadow = settings.shadow == Some(true);
    if is_shadow {
        let message = "the web ACL runs in shadow, and refuses no request";
        compiler.warn(&at_settings.member("Shadow"), message);
    }
    let fleet = compiler.fleet()?;
    let logging = logging::logging(document, name, &compiler.sources)?;
    let acl = WebAcl {
        name: name.into(),
        prefilters: compiler.prefilters(&rules),
        address_bans: compiler.address_ban_rule(&rules)?,
        rules,
        default,
        access: compiler.access()?,
        tokens: compiler.tokens(fleet.as_ref())?,
        noted_features: compiler.code_features | Features::REGEX.when(compiler.sets.has_patterns()),
        draws_token_secret: compiler.token_keys.are_drawn,
        cors: cors::cors(document)?,
        base_path: pages::base_path(document)?,
        block_page: pages::block_page(document)?,
        targeted: compiler.targeted,
        ddos_detectors: compiler.ddos_detectors,
        inspections: compiler.inspections,
        sources: Rc::new(compiler.sources),
        max_instances: settings::max_instances(document)?,
        fleet,
        body_limit: settings::body_limit(document),
        body_wait: settings::body_wait(document)?,
        inserted_headers: compiler.inserted_headers,
        counters: compiler.counters.into_names(),
        logging,
        is_shadow,
        lists_instances: false,
        unreadable_costs: 0.into(),
        missing_usage: 0.into(),
        unmade_address_bans: 0.into(),
    };
    Ok((acl, compiler.warnings))
}

impl Compiler<'_> {
    fn prefilters(&self, rules: &[Rule]) -> Vec<Option<Prefilter>> {
        rules
            .iter()
            .map(|rule| rule.prefilter(&self.inspections))
            .collect()
    }

    fn warn(&mut self, path: &Path, message: impl Into<String>) {
        self.add_warning(path.problem(message));
    }

    /// See [`Problem::is_note`].
    fn note(&mut self, path: &Path, message: String) {
        self.add_warning(Problem {
            is_note: true,
            ..path.problem(message)
        });
    }

    fn add_warning(&mut self, warning: Problem) {
        let warning = match self.warnings.len() {
            ..MAX_WARNINGS => warning,
            MAX_WARNINGS => {
                Path::default().problem("there are more warnings; fix these to see them")
            }
            _ => return,
        };
        // A group that is used twice is compiled twice.
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Notes that what is at `path` needs this feature. It is an error in a module that lacks it.
    fn need(&mut self, path: &Path, feature: Features) -> Result<(), Problem> {
        self.code_features = self.code_features | feature;
        if Features::built_in().contains(feature) {
            return Ok(());
        }
        path.fail(feature.left_out())
    }

    fn count_copy(&mut self, path: &Path, bytes: usize) -> Result<(), Problem> {
        self.copied_bytes += bytes;
        let limit = MAX_COPIED_BYTES >> 20;
        let message = format_args!(
            "the uses of groups and response bodies come to more than the limit of {limit} MB"
        );
        path.ensure(self.copied_bytes <= MAX_COPIED_BYTES, message)
    }

    #[inline(never)]
    fn warn_of_unused_parts(&mut self) {
        let Document { acl, path, .. } = self.document;
        for (name, config) in [
            ("MonetizationConfig", &acl.monetization_config),
            (
                "OnSourceDDoSProtectionConfig",
                &acl.on_source_ddos_protection_config,
            ),
        ] {
            if config.is_some() {
                self.warn(
                    &path.member(name),
                    "this needs an AWS service, and has no effect here",
                );
            }
        }
        let rules = self.document.rules.iter().map(|(path, _)| path);
        for owner in rules.chain([path]) {
            for name in [
                "CloudWatchMetricsEnabled",
                "SampledRequestsEnabled",
                "MetricName",
            ] {
                let path = owner.member(name);
                if path.find(self.document.root).is_some() {
                    self.warn(
                        &path,
                        "this has no effect here; it belongs in VisibilityConfig",
                    );
                }
            }
        }
        for (path, _) in &self.document.groups {
            if !self.used_groups.contains(&path) {
                self.warn(path, "no rule refers to this group, so its rules never run");
            }
        }
    }

    /// An error, unless the user has chosen to go without such rules. `what` needs AWS.
    fn unsupported(&mut self, path: &Path, what: &str, remedy: &str) -> Result<(), Problem> {
        if self.document.settings.1.unsupported_rules != Some(UnsupportedRules::Skip) {
            let message = format!(
                "ratewall does not have {what}; {remedy}, or set Settings.UnsupportedRules to \"SKIP\" to go without it"
            );
            return Err(path.problem(message).unsupported_if(true));
        }
        self.warn(
            path,
            format!("skipped, and protects nothing: ratewall does not have {what}"),
        );
        Ok(())
    }
}

/// In lower case.
fn header_name(path: &Path, name: &str) -> Result<String, Problem> {
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    let name = name.trim();
    if name.is_empty() || !name.bytes().all(is_token) {
        let name = crate::terminal::quoted(name);
        return path.fail(format!(
            "{name} cannot be the name of a header; use letters, digits and dashes"
        ));
    }
    Ok(name.to_ascii_lowercase())
}

/// Sorts items by their `Priority`, which must differ.
fn by_priority<T>(
    items: impl IntoIterator<Item = (Path, T)>,
    priority: impl Fn(&T) -> u64,
) -> Result<Vec<(Path, T)>, Problem> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort_by_key(|(_, item)| priority(item));
    for [(first, a), (second, b)] in items.array_windows() {
        if priority(a) == priority(b) {
            let (number, other) = (priority(a), first.problem("").path());
            let message = format!("{other} has the priority {number} too; give each its own");
            return second.member("Priority").fail(message);
        }
    }
    Ok(items)
}
