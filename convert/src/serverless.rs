//! The Serverless Framework: a service's `resources` are a CloudFormation template with variables such as `${self:a.b}`.
//!
//! A variable whose value cannot be known becomes a placeholder, which is an error only if a rule needs it.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value, json};

use crate::cloudformation::{self, Parameters};
use crate::document::{Document, parse_one};
use crate::folder::real_path;
use crate::report::Report;
use crate::unresolved::{self, Unresolved, is_placeholder, placeholder};
use crate::value::{any_member, has, items, members, text};

/// Variables that are being resolved at once, because each refers to the next.
const MAX_DEPTH: usize = 32;
/// Levels of lists, objects and variables together.
const MAX_NESTING: usize = 160;
/// What variables may add to a service, in bytes. A value counts as [`BYTES_PER_VALUE`] besides its text.
const MAX_EXPANSION: usize = 64 << 20;
const BYTES_PER_VALUE: usize = 128;
/// These show that a template is part of a service. `${env:` does not, as rules against Log4Shell search for it.
const SIGNS: [&str; 7] = [
    "${self:", "${opt:", "${sls:", "${file(", "${param:", "${ssm:", "${cf:",
];
/// The sources that only the command line or the environment of a deployment gives, and that may be absent.
const OPTIONAL_SOURCES: [&str; 3] = ["opt", "env", "param"];

/// Replaces each service by its template, and takes out the documents that a service has included.
pub(crate) fn to_templates(
    documents: &mut Vec<Document>,
    parameters: &Parameters,
    report: &mut Report,
) -> Result<()> {
    // A file that some service includes, which may be given without that service.
    let has_sign = |value: &Value| {
        let text = value.as_str().unwrap_or_default();
        text.contains("${") && text.contains('}') && SIGNS.iter().any(|sign| text.contains(sign))
    };
    let is_sign = |_: &str, value: &Value| has_sign(value) || items(value).iter().any(has_sign);
    for document in documents.iter_mut().filter(|one| !is_service(&one.value)) {
        if cloudformation::is_template(&document.value) && any_member(&document.value, &is_sign) {
            let mut part = Service::new(document, false, parameters, report);
            let value = part.value(&document.value);
            document.value = value.with_context(|| document.file.clone())?;
        }
    }
    let mut included = HashSet::new();
    for document in documents.iter_mut().filter(|one| is_service(&one.value)) {
        let mut service = Service::new(document, true, parameters, report);
        let resources = service.at(&service.root.clone(), &["resources"]);
        let template = resources.and_then(|resources| template(resources.unwrap_or_default()));
        included.extend(service.files.into_keys());
        document.value = template.with_context(|| document.file.clone())?;
    }
    if !included.is_empty() {
        documents.retain(|document| !included.contains(&real_path(document.file.as_ref())));
    }
    Ok(())
}

pub(crate) fn is_service(value: &Value) -> bool {
    has(&value["resources"], "Resources") || has(value, "service") && has(value, "provider")
}

/// `resources` is a template, or a list of them to be merged.
fn template(resources: Value) -> Result<Value> {
    let mut template = json!({ "Resources": {} });
    let parts = match resources {
        Value::Array(parts) => parts,
        single => vec![single],
    };
    for mut part in parts.into_iter().filter(|part| !part.is_null()) {
        for value in [&part, &part["Resources"]] {
            if let Some(missing) = unresolved::find_in(value)
                .first()
                .filter(|_| is_placeholder(value))
            {
                bail!("resources, which may hold rules, cannot be read: {missing}");
            }
        }
        ensure!(
            part.is_object(),
            "resources must be a template, or a list of them"
        );
        let extensions = part.get_mut("extensions").map(Value::take);
        merge(&mut template, part);
        // An extension replaces whole properties.
        for (id, extension) in members(&extensions.unwrap_or_default()) {
            if let Some(Value::Object(properties)) =
                template.pointer_mut(&format!("/Resources/{id}/Properties"))
            {
                let changes = members(&extension["Properties"]);
                properties.extend(changes.map(|(name, value)| (name.clone(), value.clone())));
            }
        }
    }
    Ok(template)
}

/// As lodash's `merge`, which the framework uses: lists are merged item by item.
fn merge(into: &mut Value, from: Value) {
    match (into, from) {
        (Value::Object(into), Value::Object(from)) => {
            for (name, value) in from {
                merge(into.entry(name).or_insert(Value::Null), value);
            }
        }
        (Value::Array(into), Value::Array(from)) => {
            into.resize(into.len().max(from.len()), Value::Null);
            into.iter_mut()
                .zip(from)
                .for_each(|(into, from)| merge(into, from));
        }
        // `Resources:` with nothing after it.
        (_, Value::Null) => {}
        (into, from) => *into = from,
    }
}

struct Service<'a> {
    file: String,
    root: Rc<Value>,
    /// False for a file that is only part of a service, where `self` is not known.
    is_whole: bool,
    parameters: &'a Parameters,
    report: &'a mut Report,
    /// The files that have been included, by their real paths.
    files: HashMap<PathBuf, Rc<Value>>,
    /// The variables that are being resolved.
    active: Vec<String>,
    nesting: usize,
    bytes_left: usize,
}

/// `None` if a source has no such value, so that the next alternative of the variable counts.
type Found = Result<Option<Value>>;

impl<'a> Service<'a> {
    fn new(
        document: &Document,
        is_whole: bool,
        parameters: &'a Parameters,
        report: &'a mut Report,
    ) -> Self {
        Service {
            file: document.file.clone(),
            root: Rc::new(if is_whole {
                document.value.clone()
            } else {
                Value::Null
            }),
            is_whole,
            parameters,
            report,
            files: HashMap::new(),
            active: Vec::new(),
            nesting: 0,
            bytes_left: MAX_EXPANSION,
        }
    }

    fn charge(&mut self, bytes: usize) -> Result<()> {
        let left = self.bytes_left.checked_sub(bytes);
        self.bytes_left = left.with_context(|| {
            format!("variables expand to more than {} MiB", MAX_EXPANSION >> 20)
        })?;
        Ok(())
    }

    /// The value with all of its variables resolved.
    fn value(&mut self, value: &Value) -> Result<Value> {
        if !self.active.is_empty() {
            self.charge(BYTES_PER_VALUE + value.as_str().map_or(0, str::len))?;
        }
        ensure!(
            self.nesting < MAX_NESTING,
            "with its variables resolved, it is nested more than {MAX_NESTING} levels deep"
        );
        self.nesting += 1;
        let resolved = match value {
            Value::String(text) => self.string(text)?,
            Value::Array(list) => list
                .iter()
                .map(|item| self.value(item))
                .collect::<Result<_>>()?,
            Value::Object(object) => {
                let member = |(name, value): (&String, _)| Ok((name.clone(), self.value(value)?));
                object
                    .iter()
                    .map(member)
                    .collect::<Result<Map<_, _>>>()?
                    .into()
            }
            _ => value.clone(),
        };
        self.nesting -= 1;
        Ok(resolved)
    }

    /// A string that is one variable has that variable's value, of whatever type.
    fn string(&mut self, whole: &str) -> Result<Value> {
        let (mut out, mut rest, mut missing) = (String::new(), whole, Unresolved::new());
        while let Some((before, after)) = rest.split_once("${") {
            let is_escaped = before.ends_with('\\') && self.is_variable(after);
            out.push_str(&before[..before.len() - usize::from(is_escaped)]);
            if is_escaped || !self.is_variable(after) {
                out.push_str("${");
                rest = after;
                continue;
            }
            let Some((inside, after)) = split_outside_brackets(after, '}') else {
                out.push_str("${");
                rest = after;
                break;
            };
            let value = self.variable(inside)?;
            if inside.len() + "${}".len() == whole.len() {
                return Ok(value);
            }
            match text(&value) {
                Some(text) => out.push_str(&text),
                None if is_placeholder(&value) => missing.extend(unresolved::find_in(&value)),
                None => {
                    missing.extend(self.mistake(inside, "is not text, and cannot be put into text"))
                }
            }
            rest = after;
        }
        Ok(if missing.is_empty() {
            (out + rest).into()
        } else {
            placeholder(&unresolved::deduplicated(missing))
        })
    }

    /// Whether the text after a `${` is the framework's, and not a name for `Fn::Sub` or a variable of AWS WAF.
    fn is_variable(&self, after: &str) -> bool {
        let after = after.trim_start();
        let end = after.find(|c: char| !c.is_ascii_alphanumeric() && c != '.');
        let (source, rest) = after.split_at(end.unwrap_or(after.len()));
        let is_ours = if self.is_whole {
            source.starts_with(|c: char| c.is_ascii_lowercase()) && source != "awswaf"
        } else {
            ["env", "aws"].contains(&source)
                || SIGNS.iter().any(|sign| sign[2..sign.len() - 1] == *source)
        };
        is_ours && rest.starts_with([':', '(']) && !rest.starts_with("::")
    }

    fn mistake(&self, variable: &str, cause: &str) -> Unresolved {
        unresolved::error(format!("{}: ${{{variable}}} {cause}", self.file))
    }

    /// `inside` is what stands between the braces: alternatives, of which the first that has a value counts.
    fn variable(&mut self, inside: &str) -> Result<Value> {
        if self.active.iter().any(|active| active == inside) {
            return Ok(placeholder(&self.mistake(inside, "depends on itself")));
        }
        ensure!(
            self.active.len() < MAX_DEPTH,
            "variables are nested more than {MAX_DEPTH} levels deep"
        );
        self.charge(BYTES_PER_VALUE + inside.len())?;
        self.active.push(inside.to_owned());
        let (mut rest, mut found) = (Some(inside), None);
        while let (Some(alternatives), None) = (rest, &found) {
            let split = split_outside_brackets(alternatives, ',');
            let first = split.map_or(alternatives, |(first, _)| first).trim();
            rest = split.map(|(_, rest)| rest);
            found = self.alternative(first, rest.is_some())?;
        }
        self.active.pop();
        Ok(found.unwrap_or_else(|| placeholder(&self.mistake(inside, "has no value"))))
    }

    fn alternative(&mut self, written: &str, has_fallback: bool) -> Found {
        let between = |quote| written.strip_prefix(quote)?.strip_suffix(quote);
        if let Some(text) = between('\'').or(between('"')) {
            return self.string(text).map(Some);
        }
        if let Ok(literal) = serde_json::from_str(written) {
            return Ok(Some(literal));
        }
        let inner = written
            .strip_prefix("${")
            .and_then(|after| split_outside_brackets(after, '}'));
        let resolved = self.string(written)?;
        let Some(reference) = resolved
            .as_str()
            .filter(|_| !matches!(inner, Some((_, ""))))
        else {
            return Ok(Some(resolved));
        };
        if let Some(given) = self.parameters.given(reference) {
            let json = serde_json::from_str(given)
                .ok()
                .filter(|_| given.starts_with(['[', '{']));
            return Ok(Some(json.unwrap_or_else(|| given.into())));
        }
        let (source, address) = split_outside_brackets(reference, ':').unwrap_or((reference, ""));
        let path: Vec<_> = address
            .trim()
            .split('.')
            .filter(|name| !name.is_empty())
            .collect();
        let argument = |function| {
            source
                .strip_prefix(function)?
                .strip_suffix(')')
                .map(str::trim)
        };
        let found = match (source, address) {
            _ if let Some(file) = argument("file(") => {
                return self.file(file.trim_matches(['"', '\'']), &path, reference);
            }
            _ if let Some(word) = argument("strToBool(") => match &*word.to_lowercase() {
                "true" | "1" => Some(true.into()),
                "false" | "0" => Some(false.into()),
                _ => {
                    return Ok(Some(placeholder(
                        &self.mistake(reference, "is not true or false"),
                    )));
                }
            },
            _ if !self.is_whole => None,
            ("self", _) => return self.at(&self.root.clone(), &path),
            ("sls", "stage") => Some(self.variable("opt:stage, self:provider.stage, 'dev'")?),
            ("aws", "region") => {
                Some(self.variable("opt:region, self:provider.region, 'us-east-1'")?)
            }
            ("aws", "accountId") => Some(cloudformation::ACCOUNT.into()),
            ("param", name) => self.stage_parameter(name)?,
            _ => None,
        };
        let may_be_absent = self.is_whole && has_fallback && OPTIONAL_SOURCES.contains(&source);
        Ok(found.or_else(|| (!may_be_absent).then(|| self.unknown(reference))))
    }

    fn unknown(&self, reference: &str) -> Value {
        let description = format!(
            "{}: the value of ${{{reference}}}; give text, or a list or object in JSON",
            self.file
        );
        placeholder(&unresolved::parameter(reference, description))
    }

    fn stage_parameter(&mut self, name: &str) -> Found {
        let (stage, root) = (self.variable("sls:stage")?, self.root.clone());
        let Some(stage) = stage.as_str() else {
            return Ok(Some(stage));
        };
        for stage in [stage, "default"] {
            for path in [
                &["stages", stage, "params", name][..],
                &["params", stage, name],
            ] {
                if let Some(value) = self.at(&root, path)? {
                    return Ok(Some(value));
                }
            }
        }
        Ok(None)
    }

    fn file(&mut self, name: &str, path: &[&str], reference: &str) -> Found {
        let file = Path::new(&self.file).with_file_name(name);
        let extension = file.extension().unwrap_or_default().to_string_lossy();
        if ["js", "cjs", "mjs", "ts"].contains(&&*extension) {
            return Ok(Some(self.unknown(reference)));
        }
        if !file.is_file() {
            return Ok(None);
        }
        let (key, place) = (real_path(&file), file.display().to_string());
        if !self.files.contains_key(&key) {
            let text = ratewall_files::read_text(&file)?;
            self.charge(text.len())?;
            if !["json", "yml", "yaml"].contains(&&*extension) {
                return Ok(Some(text.into()));
            }
            let (value, tree) = parse_one(&text, &place, self.report)?;
            self.report.origins.add_document(&place, &Rc::new(tree));
            self.files.insert(key.clone(), Rc::new(value));
        }
        self.at(&self.files[&key].clone(), path)
    }

    /// The resolved value at a path, which may lead through a variable.
    fn at(&mut self, value: &Value, path: &[&str]) -> Found {
        let (mut value, mut rest) = (value, path);
        while let ([name, after @ ..], false) = (rest, value.is_string()) {
            (value, rest) = (part(value, name), after);
        }
        let resolved = self.value(value)?;
        let step = |value, name: &&str| {
            if is_placeholder(value) {
                value
            } else {
                part(value, name)
            }
        };
        Ok(Some(rest.iter().fold(&resolved, step).clone()).filter(|value| !value.is_null()))
    }
}

fn part<'a>(value: &'a Value, name: &str) -> &'a Value {
    match name.parse::<usize>() {
        Ok(index) if value.is_array() => &value[index],
        _ => &value[name],
    }
}

/// Splits at the first `mark` that is in no quotes, braces or parentheses.
fn split_outside_brackets(text: &str, mark: char) -> Option<(&str, &str)> {
    let (mut depth, mut quote) = (0_usize, None);
    for (index, character) in text.char_indices() {
        match character {
            _ if quote.is_some() => quote = quote.filter(|quote| *quote != character),
            _ if character == mark && depth == 0 => {
                return Some((&text[..index], &text[index + 1..]));
            }
            '"' | '\'' => quote = Some(character),
            '{' | '(' => depth += 1,
            '}' | ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}
