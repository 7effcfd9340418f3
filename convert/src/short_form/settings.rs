//! `settings`, with what `jwt` and `allow` add to it.

use anyhow::Result;
use serde_json::{Value, json};

use super::Lines;
use super::node::Node;

pub(super) fn read(root: &Node, lines: &mut Lines) -> Result<Value> {
    let mut settings = json!({ "SearchStringEncoding": "PLAIN" });
    let given = root.member("settings");
    for (name, setting) in given.members()? {
        let value = setting.to_value();
        if settings.get(name).is_some_and(|fixed| *fixed != value) {
            return setting.fail("the short form's texts are always plain; remove this");
        }
        settings[name] = value;
    }
    if let Some(jwt) = root.optional("jwt") {
        if let Some(twice) = given.optional("Jwt") {
            return twice.fail("`jwt` sets this too; keep one");
        }
        settings["Jwt"] = verification(&jwt)?;
        lines.add_member("Settings.Jwt".into(), &jwt);
    }
    if !root.member("allow").items().is_empty() {
        let bans = given.member("AddressBans");
        bans.allow_only(&["ExceptRules"])?;
        let own = bans.member("ExceptRules").items();
        let mut names = own.iter().map(Node::text).collect::<Result<Vec<_>>>()?;
        if !names.contains(&"allow") {
            names.push("allow");
        }
        settings["AddressBans"] = json!({ "ExceptRules": names });
    }
    Ok(settings)
}

fn verification(jwt: &Node) -> Result<Value> {
    jwt.allow_only(&["issuer", "audience", "jwks"])?;
    let mut native = json!({ "Issuer": jwt.member("issuer").text()? });
    if let Some(audience) = jwt.optional("audience") {
        native["Audiences"] = audience.each(Node::text)?.into();
    }
    let keys = jwt.member("jwks");
    native["Jwks"] = match keys.to_value() {
        set @ Value::Object(_) => set.to_string().into(),
        Value::String(set) if set.trim_start().starts_with('{') => set.into(),
        _ => keys.text()?.into(),
    };
    Ok(native)
}
