//! The Challenge and Captcha actions, their immunity times, and the settings of tokens.

use super::Compiler;
use super::pages::token_pages;
use super::settings::within;
use crate::config::model::{self, ImmunityConfig};
use crate::config::problem::{Path, Problem};
use crate::features::{Features, with_tokens};
use crate::fleet::Membership;
use crate::terminal::quoted;
use crate::token::{
    Binding, DEFAULT_DIFFICULTY, DIFFICULTIES, Domain, Proof, Scope, Settings, Tokens,
};

const DEFAULT_IMMUNITY: u64 = 300;
/// With less, a token could expire before a slow phone has earned it.
const LEAST_IMMUNITY: u64 = 10;
const MOST_IMMUNITY: u64 = 3 * 86_400;
/// Long enough for a page that is left open overnight.
const DEFAULT_GRACE: u64 = 86_400;
const MAX_DOMAINS: usize = 1000;

/// What the rules so far ask of tokens.
#[derive(Default)]
pub(super) struct Uses {
    /// Whether any rule reads a token.
    pub any: bool,
    shortest_challenge_immunity: Option<u64>,
}

/// The time that the rule or web ACL at `path` gives, if it gives one.
fn immunity_at(
    path: &Path,
    proof: Proof,
    [challenge, captcha]: [&Option<ImmunityConfig>; 2],
) -> Result<Option<u64>, Problem> {
    let (member, config) = match proof {
        Proof::Challenge => ("ChallengeConfig", challenge),
        Proof::Captcha => ("CaptchaConfig", captcha),
    };
    let path = path
        .member(member)
        .member("ImmunityTimeProperty")
        .member("ImmunityTime");
    let property = config
        .as_ref()
        .and_then(|config| config.immunity_time_property.as_ref());
    property
        .map(|property| {
            within(
                &path,
                property.immunity_time.into(),
                LEAST_IMMUNITY,
                MOST_IMMUNITY,
            )
        })
        .transpose()
}

impl Compiler<'_> {
    /// The web ACL's immunity time, in seconds.
    pub(super) fn immunity(&self, proof: Proof) -> Result<u64, Problem> {
        let acl = &self.document.acl;
        let given = immunity_at(
            &self.document.path,
            proof,
            [&acl.challenge_config, &acl.captcha_config],
        )?;
        Ok(given.unwrap_or(DEFAULT_IMMUNITY))
    }

    /// The immunity time of a rule whose action asks for this proof.
    pub(super) fn rule_immunity(
        &mut self,
        path: &Path,
        rule: &model::Rule,
        proof: Proof,
    ) -> Result<u64, Problem> {
        let own = immunity_at(path, proof, [&rule.challenge_config, &rule.captcha_config])?;
        let immunity = own.map_or_else(|| self.immunity(proof), Ok)?;
        if proof == Proof::Challenge {
            let shortest = self
                .token_uses
                .shortest_challenge_immunity
                .get_or_insert(immunity);
            *shortest = immunity.min(*shortest);
        }
        Ok(immunity)
    }

    /// After all rules. `None` if nothing has a use for tokens, though their settings are checked all the same.
    pub(super) fn tokens(&mut self, fleet: Option<&Membership>) -> Result<Option<Tokens>, Problem> {
        let (path, given) = &self.document.settings;
        let at_challenge = path.member("Challenge");
        let difficulty = given
            .challenge
            .as_ref()
            .and_then(|challenge| challenge.difficulty)
            .unwrap_or(DEFAULT_DIFFICULTY.into());
        let (easiest, hardest) = DIFFICULTIES.into_inner();
        let is_used = self.token_uses.any || given.token.is_some();
        if is_used {
            self.need(&self.document.path, Features::TOKENS)?;
        }
        let grace = given.token.as_ref().and_then(|token| token.grace_sec);
        let settings = Settings {
            keys: is_used.then(|| self.take_token_keys(fleet)).flatten(),
            scope: Scope {
                domains: self.token_domains()?,
                binding: binding(&path.member("Token"), given.token.as_ref())?,
            },
            difficulty: within(
                &at_challenge.member("Difficulty"),
                difficulty,
                easiest.into(),
                hardest.into(),
            )? as u8,
            renew_within: self.immunity(Proof::Challenge)?.min(
                self.token_uses
                    .shortest_challenge_immunity
                    .unwrap_or(u64::MAX),
            ),
            grace_seconds: within(
                &path.member("Token").member("GraceSec"),
                grace.unwrap_or(DEFAULT_GRACE),
                0,
                MOST_IMMUNITY,
            )? as u32,
            pages: token_pages(self.document)?,
        };
        let tokens = || with_tokens(|| Tokens::new(settings));
        Ok(is_used.then(tokens).flatten())
    }

    fn token_domains(&self) -> Result<Vec<Domain>, Problem> {
        let (path, given) = (&self.document.path, &self.document.acl.token_domains);
        let message = format_args!("more domains than the limit of {MAX_DOMAINS}");
        path.member("TokenDomains")
            .ensure(given.len() <= MAX_DOMAINS, message)?;
        let parse = |(path, text): (Path, &String)| {
            Domain::parse(text).or_else(|why| path.fail(format!("{} {why}", quoted(text))))
        };
        path.items("TokenDomains", given).map(parse).collect()
    }
}

fn binding(path: &Path, token: Option<&model::Token>) -> Result<Option<Binding>, Problem> {
    let Some(given) = token.and_then(|token| token.address_binding.as_ref()) else {
        return Ok(None);
    };
    let length = |member, length, most| {
        within(
            &path.member("AddressBinding").member(member),
            length,
            0,
            most,
        )
    };
    Ok(Some(Binding {
        ipv4_prefix: length(
            "IPv4PrefixLength",
            given.ipv4_prefix_length.unwrap_or(24),
            32,
        )? as u8,
        ipv6_prefix: length(
            "IPv6PrefixLength",
            given.ipv6_prefix_length.unwrap_or(48),
            128,
        )? as u8,
    }))
}
