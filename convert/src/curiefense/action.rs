//! Curiefense's actions as AWS's.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::Converter;
use super::documents::missing_entry;
use crate::report::unsupported;
use crate::value::{has, items, members, nearest, number, text, unknown_members};

const TYPES: [&str; 10] = [
    "default",
    "response",
    "redirect",
    "request_header",
    "monitor",
    "challenge",
    "ichallenge",
    "ban",
    "custom",
    "skip",
];
const PARAMETERS: [&str; 8] = [
    "status",
    "content",
    "content_type",
    "location",
    "headers",
    "duration",
    "action",
    "reason",
];
const DEFAULT_STATUS: u64 = 503;
const DEFAULT_BAN_SEC: u64 = 3600;

#[derive(Clone)]
pub(super) struct Action {
    pub native: Value,
    /// Curiefense's rank, by which one action wins over another.
    pub rank: u8,
    pub ban_sec: Option<u64>,
    pub tags: Vec<String>,
}

impl Action {
    pub(crate) fn monitor() -> Action {
        Action {
            native: json!({ "Count": {} }),
            rank: 1,
            ban_sec: None,
            tags: Vec::new(),
        }
    }

    /// Whether it can end the evaluation of the web ACL, so that later rules do not see the request.
    pub(crate) fn can_terminate(&self) -> bool {
        !has(&self.native, "Count")
    }
}

impl Converter<'_> {
    /// In 1.5 `action` is an object. In later versions it is the id of an entry of `actions.json`.
    pub(super) fn action(&mut self, action: &Value, location: &str) -> Result<Action> {
        if let Some(id) = action.as_str() {
            let named = self.documents.actions.iter().find(|named| named.id() == id);
            let named =
                named.ok_or_else(|| missing_entry("action", id, &self.documents.actions))?;
            return self
                .action(&named.value, &named.location)
                .with_context(|| named.title("action"));
        }
        if !action.is_object() {
            bail!("\"action\" is missing");
        }
        let parameters = &action["params"];
        let known = ["type", "params", "id", "name", "description", "tags"];
        for problem in
            unknown_members(action, &known).chain(unknown_members(parameters, &PARAMETERS))
        {
            self.report
                .warn(format!("{location}: ignored, as by Curiefense: {problem}"));
        }
        let kind = action["type"].as_str().unwrap_or(if self.is_after_1_5 {
            "custom"
        } else {
            "default"
        });
        let content =
            |default: &str| text(&parameters["content"]).unwrap_or_else(|| default.to_owned());
        let (native, rank) = match kind {
            "default" => (
                self.block(parameters, DEFAULT_STATUS, "request denied", location)?,
                8,
            ),
            "custom" => (
                self.block(parameters, DEFAULT_STATUS, &content(""), location)?,
                8,
            ),
            "response" => (
                self.block(
                    parameters,
                    DEFAULT_STATUS,
                    &content("default content"),
                    location,
                )?,
                3,
            ),
            "redirect" => (self.redirect(parameters, location)?, 4),
            "challenge" => (json!({ "Challenge": {} }), 6),
            "ichallenge" => (json!({ "Captcha": {} }), 6),
            "skip" => (json!({ "Allow": {} }), 9),
            "request_header" => (self.count(parameters)?, 2),
            "monitor" if self.is_after_1_5 => (self.count(parameters)?, 1),
            "monitor" => return Ok(Action::monitor()),
            "ban" => return self.ban(parameters, location),
            _ => bail!("unknown action type {kind:?}{}", nearest(kind, &TYPES)),
        };
        Ok(Action {
            native,
            rank,
            ban_sec: None,
            tags: items(&action["tags"]).iter().filter_map(text).collect(),
        })
    }

    fn ban(&mut self, parameters: &Value, location: &str) -> Result<Action> {
        let duration = parameters
            .get("duration")
            .map_or(Some(DEFAULT_BAN_SEC), number);
        let ban_sec = Some(duration.with_context(|| {
            format!(
                "the ban's duration is {}, not a number of seconds",
                parameters["duration"]
            )
        })?);
        let during = if parameters["action"].is_object() {
            parameters["action"].clone()
        } else {
            json!({})
        };
        Ok(Action {
            ban_sec,
            ..self.action(&during, location)?
        })
    }

    fn redirect(&mut self, parameters: &Value, location: &str) -> Result<Value> {
        let target =
            text(&parameters["location"]).context("the redirect has no params.location")?;
        if !has(parameters, "status") {
            self.report.warn(format!("{location}: the redirect has no status, so it gets 302. Curiefense sends 503, which no browser follows"));
        }
        self.block(
            &json!({ "status": parameters["status"], "headers": { "location": target } }),
            302,
            "",
            location,
        )
    }

    fn block(
        &mut self,
        parameters: &Value,
        default_status: u64,
        content: &str,
        location: &str,
    ) -> Result<Value> {
        let status = number(&parameters["status"]).filter(|status| (200..600).contains(status));
        if status.is_none() && has(parameters, "status") {
            self.report.warn(format!(
                "{location}: {} is not the status of a final response, so {default_status} is sent",
                parameters["status"]
            ));
        }
        let mut response = json!({ "ResponseCode": status.unwrap_or(default_status) });
        let (types, headers): (Vec<_>, Vec<_>) = headers(parameters)?
            .into_iter()
            .partition(|header| header["Name"] == "content-type");
        if !headers.is_empty() {
            response["ResponseHeaders"] = headers.into();
        }
        if !content.is_empty() {
            let media_type = types
                .first()
                .and_then(|header| header["Value"].as_str())
                .or(parameters["content_type"].as_str())
                .unwrap_or("text/plain");
            response["CustomResponseBodyKey"] = self.body(media_type, content, location).into();
        }
        Ok(json!({ "Block": { "CustomResponse": response } }))
    }

    /// Returns its key in `CustomResponseBodies`.
    fn body(&mut self, media_type: &str, content: &str, location: &str) -> String {
        let kind = match media_type.split(';').next().unwrap_or_default().trim() {
            "text/html" => "TEXT_HTML",
            "application/json" => "APPLICATION_JSON",
            "text/plain" => "TEXT_PLAIN",
            other => {
                self.report.warn(format!(
                    "{location}: the response is sent as text/plain, not as {other}"
                ));
                "TEXT_PLAIN"
            }
        };
        let body = json!({ "ContentType": kind, "Content": content });
        if let Some((key, _)) = self.bodies.iter().find(|(_, known)| **known == body) {
            return key.clone();
        }
        let key = self
            .set_names
            .reserve(if kind == "TEXT_PLAIN" && content.len() < 30 {
                content
            } else {
                "response"
            });
        self.bodies.insert(key.clone(), body);
        key
    }

    fn count(&mut self, parameters: &Value) -> Result<Value> {
        let headers = headers(parameters)?;
        for name in headers.iter().filter_map(|header| header["Name"].as_str()) {
            self.report.warn(format!(
                "the origin gets the header {name} as x-amzn-waf-{name}"
            ));
        }
        if headers.is_empty() {
            return Ok(json!({ "Count": {} }));
        }
        Ok(json!({ "Count": { "CustomRequestHandling": { "InsertHeaders": headers } } }))
    }
}

fn headers(parameters: &Value) -> Result<Vec<Value>> {
    let written = &parameters["headers"];
    if !items(written).is_empty() || members(written).any(|(_, value)| text(value).is_none()) {
        bail!("params.headers must be names with text values");
    }
    let mut pairs: Vec<_> = members(written)
        .map(|(name, value)| (name.clone(), text(value).unwrap_or_default()))
        .collect();
    // The console of 1.5 saves a header as one line of text.
    if let Some(line) = parameters["headers"]
        .as_str()
        .filter(|line| !line.is_empty())
    {
        let (name, value) = line
            .split_once(':')
            .with_context(|| format!("params.headers is {line:?}, not \"name: value\""))?;
        pairs.push((name.trim().to_owned(), value.trim().to_owned()));
    }
    let header = |(name, template): (String, String)| {
        let value = template
            .replace("${ip}", "${awswaf:ip:}")
            .replace("${tags}", "${awswaf:000000000000:webacl:curiefense:tag:}");
        if value.matches("${").count() > value.matches("${awswaf:").count() {
            return Err(unsupported(format!(
                "the header {name} is {template:?}, and of these variables only ${{ip}} and ${{tags}} can be filled in"
            )));
        }
        Ok(json!({ "Name": name.to_ascii_lowercase(), "Value": value }))
    };
    pairs.into_iter().map(header).collect()
}
