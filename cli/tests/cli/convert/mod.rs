//! `ratewall convert` and `ratewall classic`, and what their results do in the filter.

mod classic;
mod classic_update;
mod cloudformation;
mod curiefense;
mod examples;
mod files;
mod mistakes;
mod nothing_dropped;
mod published;
mod serverless;
mod short_form;
mod terraform;
mod wafv2;

use ratewall_testkit::prelude::*;

use crate::folder::{Folder, Outcome};

impl Folder {
    /// Converts the whole folder.
    fn convert(&self, flags: &[&str]) -> Outcome {
        self.run(&[&["convert", "."], flags].concat())
    }
}

impl Outcome {
    #[track_caller]
    fn json(&self) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    fn proxy(&self) -> Proxy {
        Proxy::builder(self.json()).workers(2).start()
    }
}

fn rule_names(acl: &Value) -> Vec<&str> {
    acl["Rules"]
        .as_array()
        .unwrap()
        .iter()
        .map(|rule| rule["Name"].as_str().unwrap())
        .collect()
}
