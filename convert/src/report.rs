//! What a conversion has to tell its user.

use std::collections::BTreeSet;

use anyhow::{Result, bail};

/// A value that a template leaves open.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Need {
    /// The `K` of the `--parameter K=V` that supplies it. A fault in the template has none.
    pub parameter: Option<String>,
    pub about: String,
    /// Whether a rule depends on it whatever the other open values turn out to be.
    pub certain: bool,
}

#[derive(Default)]
pub struct Report {
    skip_unsupported: bool,
    remarks: Vec<String>,
    seen: BTreeSet<String>,
    needs: Vec<Need>,
    unsupported: Vec<String>,
}

impl Report {
    pub fn new(skip_unsupported: bool) -> Report {
        Report {
            skip_unsupported,
            ..Report::default()
        }
    }

    pub fn remark(&mut self, remark: impl Into<String>) {
        let remark = remark.into();
        if self.seen.insert(remark.clone()) {
            self.remarks.push(remark);
        }
    }

    /// Something that would act on traffic, and is missing from the result. Only `--skip-unsupported` accepts that.
    pub fn unsupported(&mut self, what: &str, why: impl std::fmt::Display) {
        if self.skip_unsupported {
            return self.remark(format!("left out {what}: {why}"));
        }
        let problem = format!("{what}: {why}");
        if self.seen.insert(problem.clone()) {
            self.unsupported.push(problem);
        }
    }

    pub fn need(&mut self, need: Need) {
        let same = |known: &&mut Need| match &need.parameter {
            Some(_) => known.parameter == need.parameter,
            None => known.about == need.about,
        };
        match self.needs.iter_mut().find(same) {
            Some(known) => known.certain |= need.certain,
            None => self.needs.push(need),
        }
    }

    /// Fails with every value that the user must supply. While any is open, other faults may only be its consequences.
    pub fn settle_values(&self) -> Result<()> {
        let mut lines = Vec::new();
        let faults = self
            .needs
            .iter()
            .filter(|need| need.parameter.is_none() && need.certain);
        lines.extend(faults.map(|need| need.about.clone()));
        for (certain, heading) in [
            (
                true,
                "the rules depend on values that the template does not hold. Supply:",
            ),
            (false, "and, depending on those:"),
        ] {
            let flags = self
                .needs
                .iter()
                .filter(|need| need.certain == certain)
                .filter_map(|need| {
                    Some(format!(
                        "  --parameter {}=VALUE  ({})",
                        need.parameter.as_ref()?,
                        need.about
                    ))
                });
            let flags: Vec<_> = flags.collect();
            if !flags.is_empty() {
                lines.push(heading.to_owned());
                lines.extend(flags);
            }
        }
        if !lines.is_empty() {
            bail!("{}", lines.join("\n"));
        }
        Ok(())
    }

    /// The remarks, unless something is missing that the user has not agreed to go without.
    pub fn finish(self) -> Result<Vec<String>> {
        if !self.unsupported.is_empty() {
            bail!(
                "not everything can be carried over:\n  {}\nSupply or mend these, or pass --skip-unsupported to go without them.",
                self.unsupported.join("\n  ")
            );
        }
        Ok(self.remarks)
    }
}
