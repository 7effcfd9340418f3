//! The proxies that a command asks, all at once.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{panic, thread};

use anyhow::{Result, bail, ensure};
use ureq::http::Uri;

use super::target::Target;
use crate::state::RunningProxy;

/// Running proxies.
#[derive(clap::Args)]
#[group(skip)]
#[command(
    after_help = "With neither --url nor --state, the proxy is this user's only `ratewall run`."
)]
pub(crate) struct ProxyArgs {
    /// A proxy, such as https://shop.example.com; repeat it for several. The admin key comes from the variable RATEWALL_ADMIN_KEY
    #[arg(long, value_parser = parse_url)]
    url: Vec<Uri>,
    /// The state folder of a `ratewall run` on this machine
    #[arg(long, value_name = "DIR", conflicts_with = "url")]
    state: Option<PathBuf>,
    /// The proxy's Settings.BasePath
    #[arg(long, value_name = "PATH", default_value = "/.ratewall")]
    base_path: String,
    /// Send the key to another machine without TLS, on a network that you trust
    #[arg(long)]
    allow_plain_http: bool,
}

/// Takes the site's URL, or that of the admin routes.
fn parse_url(text: &str) -> Result<Uri, String> {
    let url: Option<Uri> = text.trim().parse().ok();
    let url = url.filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    let url = url.ok_or("expected a URL that starts with http:// or https://")?;
    let has_user = url
        .authority()
        .is_some_and(|authority| authority.as_str().contains('@'));
    let path = url.path().trim_end_matches('/');
    if has_user || url.query().is_some() || !(path.is_empty() || path.ends_with("/admin")) {
        return Err(
            "expected only the scheme, host and port; give a Settings.BasePath with --base-path"
                .into(),
        );
    }
    Ok(url)
}

impl ProxyArgs {
    /// Whether they name a `ratewall run`, which has a new socket after each restart.
    pub(crate) fn is_run(&self) -> bool {
        self.url.is_empty()
    }

    pub(crate) fn find(&self) -> Result<Proxies> {
        let mut targets: Vec<Target> = Vec::new();
        for url in &self.url {
            let target = Target::at(url, &self.base_path, self.allow_plain_http)?;
            // A proxy that is named twice would be counted twice.
            if !targets.iter().any(|other| other.is_same_as(&target)) {
                targets.push(target);
            }
        }
        if self.is_run() {
            targets.push(Target::of_run(match &self.state {
                Some(folder) => RunningProxy::of(folder)?,
                None => RunningProxy::only_one()?,
            }));
        }
        Ok(Proxies {
            are_several: targets.len() > 1,
            targets,
            failures: Vec::new(),
        })
    }

    /// Runs a command that only reads, and so is done if any proxy answers.
    pub(crate) fn read<T>(&self, command: impl FnOnce(&mut Proxies) -> Result<T>) -> Result<T> {
        let mut proxies = self.find()?;
        let result = command(&mut proxies);
        for failure in &proxies.failures {
            eprintln!("warning: left out: {failure}");
        }
        result
    }

    /// Runs a command that fails unless it reaches every proxy. The others still get the change.
    pub(super) fn change(&self, command: impl FnOnce(&mut Proxies) -> Result<()>) -> Result<()> {
        let mut proxies = self.find()?;
        let result = command(&mut proxies);
        if result.is_err() {
            for failure in &proxies.failures {
                eprintln!("warning: {failure}");
            }
        }
        result?;
        ensure!(
            proxies.failures.is_empty(),
            "not every proxy has this change:\n  {}",
            proxies.failures.join("\n  ")
        );
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) struct Proxies {
    /// Those that have not failed.
    targets: Vec<Target>,
    pub are_several: bool,
    /// Each names its proxy.
    pub failures: Vec<String>,
}

impl Proxies {
    /// The answers, of which there is at least one. A proxy that fails is noted, and not asked again.
    pub(crate) fn ask<T: Send>(
        &mut self,
        question: impl Fn(&Target) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let results = thread::scope(|scope| {
            let question = &question;
            let start = |target| scope.spawn(move || question(target));
            let threads = Vec::from_iter(self.targets.iter().map(start));
            let results = threads.into_iter().map(|thread| thread.join());
            Vec::from_iter(results.map(|it| it.unwrap_or_else(|it| panic::resume_unwind(it))))
        });
        let mut answers = Vec::new();
        for (target, result) in std::mem::take(&mut self.targets).into_iter().zip(results) {
            match result {
                Ok(answer) => {
                    answers.push(answer);
                    self.targets.push(target);
                }
                Err(error) if !self.are_several => return Err(error),
                Err(error) => self.failures.push(match format!("{error:#}") {
                    why if why.contains(&target.site) => why,
                    why => format!("{}: {why}", target.site),
                }),
            }
        }
        if answers.is_empty() {
            let failures = std::mem::take(&mut self.failures);
            bail!("every proxy failed:\n  {}", failures.join("\n  "));
        }
        Ok(answers)
    }
}

/// Adds up counts, each with the fleet of its proxy. Every proxy of a fleet has that fleet's whole count.
pub(super) fn total<'a>(counts: impl IntoIterator<Item = (&'a Option<String>, u64)>) -> u64 {
    let (mut alone, mut fleets) = (Vec::new(), BTreeMap::new());
    for (fleet, count) in counts {
        match fleet {
            Some(fleet) => {
                let highest = fleets.entry(fleet).or_insert(0);
                *highest = count.max(*highest);
            }
            None => alone.push(count),
        }
    }
    let parts = alone.into_iter().chain(fleets.into_values());
    parts.fold(0, u64::saturating_add)
}
