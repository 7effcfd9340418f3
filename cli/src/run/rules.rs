//! The user's rules and module, from their files to the filter that Envoy runs.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Result;
use ratewall::config::Environment;
use ratewall::features::Features;
use ratewall::saved_state::KEY_VARIABLE;
use ratewall_fit::Deployment;

use super::Args;
use super::admin::Resource;
use super::downloads::Downloads;
use super::folder::PrivateFolder;
use super::process::Envoy;
use super::sources::KeptSources;
use super::watch::Watch;
use crate::lost_counts::{self, RateRule};
use crate::render::bootstrap::filter_resource;
use crate::render::library;
use crate::render::module::{Fitted, Module};
use crate::render::options::{FilterSettings, ListenerSettings};

/// Replaces the name in `Settings.Fleet.Cluster`, since an edit of the rules cannot add a cluster to Envoy.
pub(super) const RELAY_CLUSTER: &str = "relay";
/// After this many, an edit that needs still more gets the whole module, and no later one needs another.
const MOST_FITTINGS: u32 = 3;

/// Watches the rules, what they name, the module and the downloaded lists, and makes the filter from them.
pub(super) struct WatchedRules<'a> {
    args: &'a Args,
    saves_state: bool,
    /// Only with `--native`.
    library: Option<PathBuf>,
    rules_watch: Watch,
    module_watch: Watch,
    sources: KeptSources,
    downloads: Option<Downloads>,
    /// With the downloaded lists, and not yet fitted. `None` when it must be read again.
    module: Option<Module>,
    /// All that the rules have needed so far. It never shrinks: each other module takes seconds to
    /// compile, and stays in memory for as long as one of its streams is open.
    features: Features,
    fittings: u32,
}

/// Rules that are ready for Envoy.
pub(super) struct Update {
    settings: FilterSettings,
    module: Fitted,
    library: Option<PathBuf>,
    rate_rules: Vec<RateRule>,
    pub listener: ListenerSettings,
}

/// What Envoy runs now.
pub(super) struct InForce {
    filter: String,
    rate_rules: Vec<RateRule>,
    pub module_file: PathBuf,
    pub listener: ListenerSettings,
    updates: u64,
}

impl<'a> WatchedRules<'a> {
    pub(super) fn new(args: &'a Args, saves_state: bool) -> Result<WatchedRules<'a>> {
        let library = args.options.native.then(library::find).transpose()?;
        let downloads = args.download.then(|| Downloads::start(args.feeds.clone()));
        Ok(WatchedRules {
            args,
            saves_state,
            library,
            downloads: downloads.transpose()?,
            rules_watch: Watch::new([&*args.configuration.file]),
            module_watch: Watch::new(args.configuration.wasm.as_deref()),
            sources: KeptSources::default(),
            module: None,
            features: Features::NONE,
            fittings: 0,
        })
    }

    /// Whether it is time to load them again. `is_forced` asks for that whatever the files look like.
    pub(super) fn has_changed(&mut self, is_forced: bool) -> bool {
        let has_new_lists = self.downloads.as_mut().is_some_and(Downloads::poll);
        if self.module_watch.has_changed(is_forced) || has_new_lists {
            self.module = None;
            // Through the watch, since the rules may be half written just now.
            self.rules_watch.mark_changed();
        }
        if self.sources.has_changed(is_forced) {
            if !self.rules_watch.has_files() {
                eprintln!(
                    "warning: rules from a pipe cannot be read again, so this change needs a restart"
                );
            }
            self.rules_watch.mark_changed();
        }
        self.rules_watch.has_changed(is_forced)
    }

    pub(super) fn load(&mut self) -> Result<Update> {
        let Args {
            options,
            configuration,
            ..
        } = self.args;
        let module = match &mut self.module {
            Some(known) => known,
            unknown => {
                let module = Module::read(configuration.wasm.as_deref())?;
                unknown.insert(match &self.downloads {
                    Some(downloads) => downloads.add_to(module)?,
                    None => module,
                })
            }
        };
        let environment = Environment {
            // SAFETY: only `rules.acl` holds the tables, and that does not leave this function.
            tables: Some(unsafe { module.tables() }?),
            variable: Some(if self.saves_state {
                |name| variable(name, true)
            } else {
                |name| variable(name, false)
            }),
        };
        let mut rules = options.load(configuration, environment, &mut self.sources)?;
        if options.listen.is_local() {
            options.proxies.default_to_loopback(&mut rules);
        }
        let listener = options.apply(&mut rules)?;
        rules.rename_fleet_cluster(RELAY_CLUSTER);

        let needed = ratewall_fit::features(&rules.acl, Deployment::Run);
        if self.fittings == 0 || !self.features.contains(needed) {
            self.fittings += 1;
            self.features =
                self.features | needed | Features::ALL.when(self.fittings > MOST_FITTINGS);
        }
        Ok(Update {
            settings: FilterSettings::of(&rules),
            module: match self.library {
                Some(_) => module.address_file()?,
                None => module.fitted(self.features)?,
            },
            library: self.library.clone(),
            rate_rules: rules.rate_rules,
            listener,
        })
    }
}

/// Envoy inherits this program's environment, and gets the supervisor's key if the state is saved.
/// What that key is makes no difference to whether the rules load.
fn variable(name: &str, saves_state: bool) -> Option<String> {
    match name {
        KEY_VARIABLE => saves_state.then(String::new),
        _ => env::var(name).ok(),
    }
}

impl Update {
    /// Saves the module. Returns its path, and the filter's entry for Envoy.
    fn save(&self, args: &Args, folder: &PrivateFolder) -> Result<(PathBuf, String)> {
        let module_file = self.module.path_in(folder.path());
        self.module.save(&module_file)?;
        let (options, settings) = (&args.options, &self.settings);
        let filter = match &self.library {
            Some(library) => options.native_filter(settings, library, Some(&module_file), true),
            None => options.filter(settings, &module_file),
        };
        Ok((module_file, filter))
    }
}

impl InForce {
    /// Writes the rules for an Envoy that is about to start.
    pub(super) fn first(
        args: &Args,
        update: Update,
        folder: &PrivateFolder,
        file: &Path,
    ) -> Result<Self> {
        let (module_file, filter) = update.save(args, folder)?;
        folder.write(file, &resource(args, &filter, 0))?;
        Ok(InForce {
            filter,
            rate_rules: update.rate_rules,
            module_file,
            listener: update.listener,
            updates: 0,
        })
    }

    /// Returns once every worker has the new rules.
    pub(super) fn replace(
        &mut self,
        args: &Args,
        update: &Update,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        file: &Path,
    ) -> Result<()> {
        let (module_file, filter) = update.save(args, folder)?;
        // Envoy ignores an update that changes nothing, so there would be no result to wait for.
        if filter != self.filter {
            self.updates += 1;
            let publish = || folder.write(file, &resource(args, &filter, self.updates));
            let outcome = envoy.update(Resource::Filter, publish);
            if module_file != self.module_file {
                // Envoy has read the module, and never does so again.
                let unused = if outcome.is_ok() {
                    &self.module_file
                } else {
                    &module_file
                };
                drop(fs::remove_file(unused));
            }
            outcome?;
        }
        report_lost_counts(&self.rate_rules, &update.rate_rules);
        (self.filter, self.module_file) = (filter, module_file);
        (self.rate_rules, self.listener) = (update.rate_rules.clone(), update.listener.clone());
        Ok(())
    }
}

/// Each update of the wasm filter has a `root_id` of its own. Otherwise, when an edit is undone while a request of the
/// earlier rules is still open, Envoy would reuse their root and not tell the module.
fn resource(args: &Args, filter: &str, update: u64) -> String {
    if args.options.native {
        return filter_resource(filter);
    }
    filter_resource(&format!("{filter}    root_id: update-{update}\n"))
}

fn report_lost_counts(before: &[RateRule], after: &[RateRule]) {
    for (rule, why) in lost_counts::between(before, after) {
        eprintln!("The rule {rule} lost its counts and bans: {why}");
    }
}
