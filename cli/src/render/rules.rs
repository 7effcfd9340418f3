//! Rules that are known to load in a given module, and what they need of the proxy around it.

use std::collections::BTreeSet;

use anyhow::Result;
use ratewall::acl::WebAcl;
use ratewall::config::Environment;
use ratewall::saved_state::KEY_VARIABLE;
use serde_json::{Value, json};

use crate::configuration;
use crate::lost_counts::RateRule;
use crate::sources::Once;
use ratewall_convert::value::{has, members};

/// The members of `Settings` that hold secrets. With `Env` after its name, each names a variable instead.
const SECRETS: [(&str, &str); 3] = [("Token", "Secrets"), ("Admin", "Key"), ("Fleet", "Key")];

/// A configuration that the module accepts.
pub(crate) struct Rules {
    /// A web ACL or its `{"WebACL": …}` envelope. Istio takes only an object, so a list of rules is wrapped.
    pub document: Value,
    pub rate_rules: Vec<RateRule>,
    pub acl: WebAcl,
}

impl Rules {
    /// Loads the user's files, in any dialect, as the filter would in `environment`.
    pub(crate) fn load(args: &configuration::Args, environment: Environment) -> Result<Rules> {
        let loaded = configuration::load_except(args, environment, &mut Once::Fresh, &|_| false);
        Rules::of(loaded?)
    }

    /// From a web ACL, and the native JSON that it was loaded from.
    pub(super) fn of((acl, text): (WebAcl, String)) -> Result<Rules> {
        let rate_rules = RateRule::all_in(&acl);
        let document = match serde_json::from_str(&text)? {
            rules @ Value::Array(_) => json!({ "Rules": rules }),
            rule if has(&rule, "Statement") => json!({ "Rules": [rule] }),
            acl => acl,
        };
        Ok(Rules {
            document,
            rate_rules,
            acl,
        })
    }

    /// `Settings`, or null.
    pub(crate) fn settings(&self) -> &Value {
        if has(&self.document["WebACL"], "Settings") {
            &self.document["WebACL"]["Settings"]
        } else {
            &self.document["Settings"]
        }
    }

    /// `Settings`, which is added if the document has none.
    pub(crate) fn settings_mut(&mut self) -> &mut Value {
        if has(&self.document["WebACL"], "Settings") {
            &mut self.document["WebACL"]["Settings"]
        } else {
            &mut self.document["Settings"]
        }
    }

    /// The web ACL, without its envelope.
    pub(crate) fn web_acl_mut(&mut self) -> &mut Value {
        if has(&self.document, "WebACL") {
            &mut self.document["WebACL"]
        } else {
            &mut self.document
        }
    }

    /// The environment variables that the module reads.
    pub(crate) fn variables(&self) -> BTreeSet<&str> {
        members(self.settings())
            .flat_map(|(_, setting)| members(setting))
            .filter(|(name, _)| name.ends_with("Env"))
            .filter_map(|(_, variable)| variable.as_str())
            .chain(self.acl.has_supervisor().then_some(KEY_VARIABLE))
            .collect()
    }

    /// `Settings.Fleet.Cluster`.
    pub(crate) fn fleet_cluster(&self) -> Option<&str> {
        self.settings()["Fleet"]["Cluster"].as_str()
    }

    /// Replaces `Settings.Fleet.Cluster`, if there is one.
    pub(crate) fn rename_fleet_cluster(&mut self, name: &str) {
        if self.fleet_cluster().is_some() {
            self.settings_mut()["Fleet"]["Cluster"] = name.into();
        }
    }

    /// Warns of secrets that the output holds, and lists the variables that the proxy needs.
    pub(crate) fn print_notes_on_secrets(&self) {
        for (setting, member) in SECRETS {
            if has(&self.settings()[setting], member) {
                eprintln!(
                    "warning: the output holds the secret in Settings.{setting}.{member}; \
                     name a variable in {member}Env instead"
                );
            }
        }
        for variable in self.variables() {
            eprintln!("note: the proxy needs {variable} in its environment");
        }
    }
}
