//! Builds one native web ACL from AWS's objects, whichever dialect they came in.

pub(crate) mod catalog;
mod classic;
pub(crate) mod documents;
pub(crate) mod firewall_manager;
pub(crate) mod search_strings;
pub(crate) mod spelling;
mod wafv2;

use std::collections::HashSet;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use super::report::Report;
use super::value::{has, items};
use catalog::{Catalog, Kind, Object};

/// `wanted` is the value of `--web-acl`.
pub(crate) fn assemble(
    catalog: &Catalog,
    wanted: Option<&str>,
    report: &mut Report,
) -> Result<Value> {
    let chosen = choose(catalog, wanted, report)?;
    let acl = match chosen {
        Some(acl) if acl.kind == Kind::WebAcl => {
            wafv2::web_acl(acl.use_body(report), &acl.file, catalog, report)
        }
        Some(acl) => classic::web_acl(&acl.use_body(report), &acl.file, catalog, report),
        None => without_web_acl(catalog, report)?,
    };
    let names: HashSet<_> = items(&acl["Rules"])
        .iter()
        .map(|rule| &rule["Name"])
        .collect();
    let mut unused = Vec::new();
    for object in catalog.unused() {
        // In AWS a set or a group that no web ACL uses does nothing. But a rule is never on its own there.
        let was_meant_to_run = match object.kind {
            Kind::Rule => wanted.is_none() && !names.contains(&object.body["Name"]),
            Kind::RuleGroup | Kind::CLASSIC_RULE => chosen.is_none(),
            _ => false,
        };
        if was_meant_to_run {
            let what = format!("{}: the {}", object.file, object.title());
            report.unsupported(
                &what,
                "it is not in the web ACL; add it to the web ACL's Rules",
            );
        } else {
            unused.push(object.title());
        }
    }
    if !unused.is_empty() {
        report.warn(format!(
            "left out, as the web ACL does not use them: {}",
            unused.join(", ")
        ));
    }
    Ok(acl)
}

/// The web ACL to convert, or `None` if the input has none.
fn choose<'a>(
    catalog: &'a Catalog,
    wanted: Option<&str>,
    report: &mut Report,
) -> Result<Option<&'a Object>> {
    let all: Vec<_> = catalog
        .of(Kind::WebAcl)
        .chain(catalog.of(Kind::CLASSIC_WEB_ACL))
        .collect();
    let list = |acls: &[&Object]| {
        acls.iter()
            .map(|acl| format!("\n  {}", acl.list_entry()))
            .collect::<String>()
    };
    let mut chosen = all.clone();
    if let Some(wanted) = wanted {
        chosen.retain(|acl| acl.has_id(wanted) || acl.file == wanted);
        if chosen.is_empty() {
            chosen.extend(all.iter().filter(|acl| acl.name() == Some(wanted)));
        }
        if chosen.is_empty() {
            bail!(
                "--web-acl {wanted}: the input has no such web ACL{}{}",
                if all.is_empty() { "" } else { ". It has:" },
                list(&all)
            );
        }
    }
    if chosen.iter().any(|acl| acl.disabled_by.is_none()) {
        chosen.retain(|acl| acl.disabled_by.is_none());
    }
    match chosen[..] {
        [] => Ok(None),
        [acl] => {
            if let Some(condition) = &acl.disabled_by {
                report.warn(format!(
                    "{} is converted although its condition, {condition}, does not hold",
                    acl.title()
                ));
            }
            Ok(Some(acl))
        }
        _ => bail!(
            "the input has {} web ACLs. Choose one with --web-acl:{}",
            chosen.len(),
            list(&chosen)
        ),
    }
}

/// Makes a web ACL of the rules or the rule groups that were given without one.
fn without_web_acl(catalog: &Catalog, report: &mut Report) -> Result<Value> {
    catalog
        .absences
        .iter()
        .for_each(|reason| report.warn(reason));
    let enabled = |kind| {
        let (on, off): (Vec<_>, Vec<_>) = catalog
            .of(kind)
            .partition(|object| object.disabled_by.is_none());
        if on.is_empty() { off } else { on }
    };
    if let Some(first) = enabled(Kind::Rule).first() {
        let rules = enabled(Kind::Rule)
            .into_iter()
            .enumerate()
            .map(|(index, rule)| wafv2::standalone_rule(rule, index, report));
        let acl = json!({ "Rules": rules.collect::<Vec<_>>() });
        return Ok(wafv2::web_acl(acl, &first.file, catalog, report));
    }
    if !enabled(Kind::RuleGroup).is_empty() {
        report.warn(
            "there is no web ACL, so one was made that runs each rule group and allows the rest",
        );
        return Ok(wafv2::of_groups(&enabled(Kind::RuleGroup), catalog, report));
    }
    if !enabled(Kind::CLASSIC_RULE).is_empty() {
        report.warn(
            "there is no web ACL to say what the rules do, so rate-based rules block and the others count. \
             Give what `aws waf get-web-acl` prints too, or edit each Action",
        );
        return Ok(classic::of_rules(
            &enabled(Kind::CLASSIC_RULE),
            catalog,
            report,
        ));
    }
    let sets = catalog
        .unused()
        .filter(|object| has(&object.body, "Name"))
        .map(Object::title);
    let sets = match sets.collect::<Vec<_>>().join(", ").as_str() {
        "" => String::new(),
        sets if catalog.absences.is_empty() => {
            format!(", only {sets}. Give the web ACL's file too")
        }
        sets => format!(", only {sets}"),
    };
    let reasons = catalog
        .absences
        .iter()
        .map(|reason| format!("\n  {reason}"));
    bail!(
        "the input has no web ACL, rule group or rule{sets}{}",
        String::from_iter(reasons)
    )
}
