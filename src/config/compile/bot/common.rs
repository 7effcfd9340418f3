//! The common level's detectors, with the bots and browsers that `Settings.BotControl` adds.

use std::rc::Rc;

use super::limits::UNCHECKED_LIMIT;
use crate::address::set::AddressSet;
use crate::bot::patterns::{Pattern, Patterns, SHORTEST};
use crate::bot::signature::{BotKey, SignatureStatus};
use crate::bot::{Common, CustomMatch, PREFIX, Verification};
use crate::config::compile::settings::Fact;
use crate::config::compile::{Compiler, sets};
use crate::config::model::{Bot, Jwk, VerifiedAs};
use crate::config::problem::{Path, Problem};
use crate::terminal::quoted;

/// The most bots, user-agent texts and keys, each. Every one makes some requests slower.
const MAX_ITEMS: usize = 1000;
const PACK: &str = "use a module made by `ratewall pack --download -o packed.wasm`";

impl Compiler<'_> {
    /// Builds the detectors, or returns those of an earlier use of the group. The first use's
    /// `path` gets the warnings.
    pub(super) fn common_detectors(&mut self, path: &Path) -> Result<Rc<Common>, Problem> {
        if let Some(common) = &self.bot_detectors {
            return Ok(Rc::clone(common));
        }
        let mut common = Common::new(self.sources.tables);
        self.add_custom_bots(&mut common)?;
        self.warn_of_missing_ranges(path, &common);
        Ok(Rc::clone(self.bot_detectors.insert(Rc::new(common))))
    }

    /// Makes the labels that belong to no rule known to later rules.
    pub(super) fn declare_common_labels(&mut self, common: &Common) {
        for namespace in [
            "bot:name:",
            "bot:organization:",
            "signal:cloud_service_provider:",
        ] {
            self.labels.add_namespace(&[PREFIX, namespace].concat());
        }
        let signed = [
            SignatureStatus::By(0),
            SignatureStatus::Invalid,
            SignatureStatus::Expired,
            SignatureStatus::UnknownKey,
        ];
        let signed = signed.into_iter().filter(|_| !common.keys.is_empty());
        for label in signed
            .map(SignatureStatus::label)
            .chain(Verification::ALL.map(Verification::label))
        {
            self.labels.add(label);
        }
    }

    fn add_custom_bots(&self, common: &mut Common) -> Result<(), Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(settings)) = (path.member("BotControl"), &settings.bot_control) else {
            return Ok(());
        };
        let (bots, browsers) = (&settings.bots, &settings.browser_user_agents);
        let texts = browsers.len() + bots.iter().map(|bot| bot.user_agents.len()).sum::<usize>();
        let keys = bots.iter().map(|bot| bot.keys.len()).sum();
        for (count, what) in [(bots.len(), "bots"), (texts, "user agents"), (keys, "keys")] {
            let message = format_args!("this has {count} {what}, and the limit is {MAX_ITEMS}");
            path.ensure(count <= MAX_ITEMS, message)?;
        }
        let mut seen = Vec::new();
        for (path, given) in path.items("Bots", bots) {
            let bot = add_bot(common, &path, given)?;
            let message = "an earlier entry has this name; put the two together";
            path.member("Name").ensure(!seen.contains(&bot), message)?;
            seen.push(bot);
        }
        for (path, text) in path.items("BrowserUserAgents", browsers) {
            add_pattern(common, &path, text, CustomMatch::Browser)?;
        }
        Ok(())
    }

    fn warn_of_missing_ranges(&mut self, path: &Path, common: &Common) {
        let tables = self.sources.tables;
        let mut unchecked: Vec<_> = common.catalogue.unchecked(&tables).collect();
        // The name that users look for comes first.
        unchecked.sort_by_key(|name| *name != "googlebot");
        if !unchecked.is_empty() {
            let message = format!(
                "no address ranges are packed for {}, so these are verified only within the few blocks \
                 that the largest have long documented, and Bot Control gives all other claims to a name \
                 {UNCHECKED_LIMIT} requests a minute; {PACK}",
                unchecked.join(", ")
            );
            self.warn_of_unpacked_data(path, message);
        }
        for list in common.catalogue.unowned_lists(&tables) {
            let message = "verifies no bot; name its file after one, or add a bot of that name in Settings.BotControl.Bots";
            self.warn(path, format!("the packed list {list} {message}"));
        }
    }

    /// Only a note where the module is not known, since the proxy's may well have the data.
    fn warn_of_unpacked_data(&mut self, path: &Path, message: String) {
        match self.environment.tables {
            Some(_) => self.warn(path, message),
            None => self.note(path, message),
        }
    }

    /// Warns if `SignalKnownBotDataCenter` lacks data.
    pub(super) fn warn_of_missing_data_centers(&mut self, path: &Path, common: &Common) {
        if common.data_centers.is_empty() {
            let message = "no data centres are packed, so SignalKnownBotDataCenter never matches";
            self.warn_of_unpacked_data(path, format!("{message}; {PACK}"));
        } else if common.data_centers.needs_asns()
            && let Some(lack) = self.lack_of(Fact::Asn)
        {
            let message = "SignalKnownBotDataCenter cannot use the packed hosting companies";
            self.warn(path, format!("{message}; {lack}"));
        }
    }
}

/// Adds a bot, or changes the catalogue's bot of that name. Returns its index.
fn add_bot(common: &mut Common, path: &Path, given: &Bot) -> Result<usize, Problem> {
    let name = label_part(&path.member("Name"), &given.name)?;
    let index = match common.catalogue.position(&name) {
        Some(index) => index,
        None if given.user_agents.is_empty() && given.keys.is_empty() => {
            let name = quoted(&name);
            return path.fail(format!(
                "the catalogue has no bot named {name}; give this one UserAgents or Keys to know it by"
            ));
        }
        None => common.catalogue.add(name),
    };
    for (path, text) in path.items("UserAgents", &given.user_agents) {
        add_pattern(common, &path, text, CustomMatch::Bot(index))?;
    }
    for (path, jwk) in path.items("Keys", &given.keys) {
        common.keys.push(key(&path, jwk, index)?);
    }
    if let Some(bot) = common.catalogue.bots.get_mut(index) {
        if let Some(category) = given.category {
            bot.set_category(category as usize);
        }
        if let Some(name) = &given.organization {
            bot.organization = Some(label_part(&path.member("Organization"), name)?.into());
        }
        if !given.addresses.is_empty() {
            let nets = path.items("Addresses", &given.addresses);
            let nets =
                nets.map(|(path, text)| sets::network(text).map_err(|why| path.problem(why)));
            bot.addresses = Some(AddressSet::new(nets.collect::<Result<Vec<_>, _>>()?).into());
        }
        bot.verified_as = match given.verified_as {
            Some(VerifiedAs::Bot) => Verification::Verified,
            Some(VerifiedAs::UserTriggered) => Verification::UserTriggered,
            Some(VerifiedAs::DeveloperPlatform) => Verification::DeveloperPlatform,
            None => bot.verified_as,
        };
    }
    Ok(index)
}

fn add_pattern(
    common: &mut Common,
    path: &Path,
    text: &str,
    meaning: CustomMatch,
) -> Result<(), Problem> {
    let message = format_args!(
        "{} is too short; give at least {SHORTEST} characters",
        quoted(text)
    );
    path.ensure(text.trim().len() >= SHORTEST, message)?;
    let patterns = common.custom_patterns.get_or_insert_with(Patterns::new);
    patterns.add(Pattern::substring(text), meaning);
    Ok(())
}

fn key(path: &Path, jwk: &Jwk, bot: usize) -> Result<BotKey, Problem> {
    let message = "this is a private key; remove its member d, which only the bot should know";
    path.ensure(jwk.d.is_none(), message)?;
    let message = "only Ed25519 keys are supported: kty \"OKP\" and crv \"Ed25519\"";
    path.ensure(jwk.kty == "OKP" && jwk.crv == "Ed25519", message)?;
    let message = "expected an Ed25519 public key: 32 bytes in base64url";
    BotKey::new(&jwk.x, jwk.kid.clone(), bot).ok_or_else(|| path.member("x").problem(message))
}

/// Checks that a name can be part of a label, and returns it in lower case.
fn label_part(path: &Path, name: &str) -> Result<String, Problem> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
    let message = format_args!(
        "{} cannot be part of a label; use up to 128 letters, digits, and _ -",
        quoted(name)
    );
    path.ensure(
        (1..=128).contains(&name.len()) && name.bytes().all(is_allowed),
        message,
    )?;
    Ok(name.to_ascii_lowercase())
}
