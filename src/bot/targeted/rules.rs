//! The rules of the targeted level, as AWS names and orders them.

use super::level::Level;
use super::sessions::Volume;
use crate::action_kind::ActionKind as Action;
use crate::bot::version::Version;

/// A kind of place that a token is used from. Reuse is counted for each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Ip,
    Country,
    Asn,
}

/// In the order of their rules.
pub(crate) const ORIGINS: [Origin; 3] = [Origin::Ip, Origin::Country, Origin::Asn];

/// What makes a rule match. Of the rules that differ only in level, one matches at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trigger {
    VolumetricIp,
    TokenAbsent,
    Session(Volume),
    AutomatedBrowser,
    AutomationExtension,
    BrowserInconsistency,
    BotSignal(Level),
    Coordinated(Level),
    Reuse(Origin, Level),
}

/// One rule of the targeted level.
pub(crate) struct Rule {
    /// As overrides and logs spell it.
    pub name: &'static str,
    /// When it matches.
    pub trigger: Trigger,
    /// What it does then, in the default version.
    action: Action,
    /// The label that it adds beside its own name, without the group's prefix.
    pub label: Option<&'static str>,
}

impl Rule {
    /// Its action, unless the web ACL overrides it.
    pub(crate) fn action(&self, version: Version) -> Action {
        match self.trigger {
            Trigger::Coordinated(Level::Medium | Level::High)
                if version >= Version::NEWER_ACTIONS =>
            {
                Action::Captcha
            }
            _ => self.action,
        }
    }
}

/// The label of a session over the Low limit. No rule goes with it.
pub(crate) const SESSION_LOW: &str =
    "awswaf:managed:aws:bot-control:targeted:aggregate:volumetric:session:low";
/// The same for the Medium limit.
pub(crate) const SESSION_MEDIUM: &str =
    "awswaf:managed:aws:bot-control:targeted:aggregate:volumetric:session:medium";

const fn rule(name: &'static str, trigger: Trigger, action: Action, label: &'static str) -> Rule {
    Rule {
        name,
        trigger,
        action,
        label: if label.is_empty() { None } else { Some(label) },
    }
}

/// The rules that one use of the group has, in order.
pub(crate) fn running(
    version: Version,
    has_machine_learning: bool,
) -> impl Iterator<Item = &'static Rule> {
    let runs = move |rule: &&Rule| match rule.trigger {
        Trigger::BotSignal(_) => version >= Version::BOT_SIGNALS,
        Trigger::Coordinated(_) => has_machine_learning,
        _ => true,
    };
    ALL.iter().filter(runs)
}

/// Every rule, in the order in which they run.
#[rustfmt::skip]
pub(crate) static ALL: [Rule; 22] = {
    use {Action::*, Level::*, Origin::*, Trigger::*};
    [
        rule("TGT_VolumetricIpTokenAbsent", VolumetricIp, Challenge, "targeted:aggregate:volumetric:ip:token_absent"),
        rule("TGT_TokenAbsent", TokenAbsent, Count, ""),
        rule("TGT_VolumetricSession", Session(Volume::High), Captcha, "targeted:aggregate:volumetric:session:high"),
        rule("TGT_VolumetricSessionMaximum", Session(Volume::Maximum), Block, "targeted:aggregate:volumetric:session:maximum"),
        rule("TGT_SignalAutomatedBrowser", AutomatedBrowser, Captcha, "targeted:signal:automated_browser"),
        rule("TGT_SignalBrowserAutomationExtension", AutomationExtension, Captcha, "targeted:signal:browser_automation_extension"),
        rule("TGT_SignalBrowserInconsistency", BrowserInconsistency, Captcha, "targeted:signal:browser_inconsistency"),
        rule("TGT_SignalBotLow", BotSignal(Low), Count, "targeted:signal:bot_signal:low"),
        rule("TGT_SignalBotMedium", BotSignal(Medium), Count, "targeted:signal:bot_signal:medium"),
        rule("TGT_SignalBotHigh", BotSignal(High), Count, "targeted:signal:bot_signal:high"),
        rule("TGT_ML_CoordinatedActivityLow", Coordinated(Low), Challenge, "targeted:aggregate:coordinated_activity:low"),
        rule("TGT_ML_CoordinatedActivityMedium", Coordinated(Medium), Challenge, "targeted:aggregate:coordinated_activity:medium"),
        rule("TGT_ML_CoordinatedActivityHigh", Coordinated(High), Block, "targeted:aggregate:coordinated_activity:high"),
        rule("TGT_TokenReuseIpLow", Reuse(Ip, Low), Count, "targeted:aggregate:volumetric:session:token_reuse:ip:low"),
        rule("TGT_TokenReuseIpMedium", Reuse(Ip, Medium), Captcha, "targeted:aggregate:volumetric:session:token_reuse:ip:medium"),
        rule("TGT_TokenReuseIpHigh", Reuse(Ip, High), Block, "targeted:aggregate:volumetric:session:token_reuse:ip:high"),
        rule("TGT_TokenReuseCountryLow", Reuse(Country, Low), Count, "targeted:aggregate:volumetric:session:token_reuse:country:low"),
        rule("TGT_TokenReuseCountryMedium", Reuse(Country, Medium), Captcha, "targeted:aggregate:volumetric:session:token_reuse:country:medium"),
        rule("TGT_TokenReuseCountryHigh", Reuse(Country, High), Block, "targeted:aggregate:volumetric:session:token_reuse:country:high"),
        rule("TGT_TokenReuseAsnLow", Reuse(Asn, Low), Count, "targeted:aggregate:volumetric:session:token_reuse:asn:low"),
        rule("TGT_TokenReuseAsnMedium", Reuse(Asn, Medium), Captcha, "targeted:aggregate:volumetric:session:token_reuse:asn:medium"),
        rule("TGT_TokenReuseAsnHigh", Reuse(Asn, High), Block, "targeted:aggregate:volumetric:session:token_reuse:asn:high"),
    ]
};
