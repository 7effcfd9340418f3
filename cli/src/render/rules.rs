//! Rules that are known to load in a given module, and what they need of the proxy around it.

use std::collections::BTreeSet;

use anyhow::Result;
use ratewall::config::Environment;
use serde_json::{Value, json};

use crate::configuration;
use ratewall_convert::value::{has, members};

/// The members of `Settings` that hold secrets. With `Env` after its name, each names a variable instead.
const SECRETS: [(&str, &str); 3] = [("Token", "Secrets"), ("Admin", "Key"), ("Fleet", "Key")];

pub struct Rules {
    /// A web ACL or its envelope, since Istio takes no other shape.
    pub document: Value,
}

impl Rules {
    pub fn load(args: &configuration::Args, environment: Environment) -> Result<Rules> {
        let (_, text) = configuration::load_into(args, environment)?;
        let document = match serde_json::from_str(&text)? {
            rules @ Value::Array(_) => json!({ "Rules": rules }),
            rule if has(&rule, "Statement") => json!({ "Rules": [rule] }),
            acl => acl,
        };
        Ok(Rules { document })
    }

    fn settings_pointer(&self) -> &'static str {
        match has(&self.document["WebACL"], "Settings") {
            true => "/WebACL/Settings",
            false => "/Settings",
        }
    }

    fn settings(&self) -> &Value {
        self.document
            .pointer(self.settings_pointer())
            .unwrap_or(&Value::Null)
    }

    /// The environment variables that the module reads.
    pub fn variables(&self) -> BTreeSet<&str> {
        members(self.settings())
            .flat_map(|(_, setting)| members(setting))
            .filter(|(name, _)| name.ends_with("Env"))
            .filter_map(|(_, variable)| variable.as_str())
            .collect()
    }

    pub fn fleet_cluster(&self) -> Option<&str> {
        self.settings()["Fleet"]["Cluster"].as_str()
    }

    pub fn rename_fleet_cluster(&mut self, name: &str) {
        let pointer = format!("{}/Fleet/Cluster", self.settings_pointer());
        if let Some(cluster) = self.document.pointer_mut(&pointer) {
            *cluster = name.into();
        }
    }

    /// Says what the reader of a rendered file must know about its secrets.
    pub fn remark_on_secrets(&self) {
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
