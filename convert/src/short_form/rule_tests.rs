//! Reads the steps that `ratewall test` runs. They are written like the short form, and get the same errors.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde_json::{Map, Value};

use super::node::Node;
use crate::Source;
use crate::parse::parse;
use crate::value::nearest;

/// 2024-01-01 00:00 UTC, at which a day, a week and a month all begin.
const START: u64 = 1_704_067_200;
/// 2100-01-01.
const END: u64 = 4_102_444_800;
const MAX_REPEAT: u64 = 1_000_000;
const OF_ANY_STEP: [&str; 3] = ["name", "at", "wait"];
#[rustfmt::skip]
const OF_A_REQUEST: [&str; 11] = [
    "request", "from", "headers", "user_agent", "body", "claims", "origin", "repeat", "hold", "expect", "rule",
];
const ACTIONS: [&str; 5] = ["allow", "block", "challenge", "captcha", "count"];
const DEFAULT_CLIENT: &str = "192.0.2.1";

/// A request, perhaps repeated. Its texts may have `{n}`, for [`numbered`].
pub struct Step {
    /// Where it starts in its file.
    pub line: usize,
    /// Its `name`, or else its `request`.
    pub name: String,
    /// When it is sent, in seconds since 1970. No step is earlier than the one before.
    pub time: u64,
    /// In capitals, if one is given.
    pub method: Option<String>,
    /// A path, or a URL of HTTP or HTTPS.
    pub url: String,
    /// The client's address.
    pub from: String,
    /// The request's headers, `user_agent` among them, and its body.
    pub request: Message,
    /// Those of a verified token.
    pub claims: Map<String, Value>,
    /// The status with which the origin answers.
    pub status: u16,
    /// The rest of that answer.
    pub response: Message,
    /// How often it is sent.
    pub repeat: u64,
    /// How many seconds the origin takes to answer.
    pub hold: u64,
    /// What must become of the last request.
    pub expect: Option<Expect>,
    /// The rule that must act on it.
    pub rule: Option<String>,
}

/// What a request and a response both have.
#[derive(Default)]
pub struct Message {
    /// Names in lower case, and values.
    pub headers: Vec<(String, String)>,
    /// Text as it is, and anything else as JSON.
    pub body: Option<String>,
}

/// A step's `expect`.
pub enum Expect {
    /// What the client gets, from the filter or the origin.
    Status(u16),
    /// `allow`, `block`, `challenge`, `captcha` or `count`.
    Action(&'static str),
}

/// A step's text for its request of this number, from 1.
pub fn numbered(text: &str, number: u64) -> String {
    text.replace("{n}", &number.to_string())
}

/// `rules` are the names that a step's `rule` may have.
pub fn read(source: &Source, rules: &[&str]) -> Result<Vec<Step>> {
    let (file, mut steps, mut clock) = (&source.name, Vec::<Step>::new(), START);
    for document in parse(&source.text).with_context(|| file.clone())? {
        let tree = document.without_repeats().with_context(|| file.clone())?;
        let root = Node::root(file, &tree);
        ensure!(
            tree.to_value().is_array(),
            "{file}: line {}: expected a list of steps, each like `- {{request: GET /, expect: allow}}`",
            tree.line()
        );
        for (node, tree) in root.items().iter().zip(tree.items()) {
            if !node.is_object() {
                return node.expected("a step such as {request: GET /, expect: allow}");
            }
            node.allow_only(&[&OF_ANY_STEP[..], &OF_A_REQUEST].concat())?;
            clock = time(node, clock, !steps.is_empty())?;
            let has = |name: &&str| node.optional(name).is_some();
            if OF_A_REQUEST.iter().any(has) || !["at", "wait"].iter().any(has) {
                steps.push(step(node, tree.line(), clock, rules)?);
            }
        }
    }
    ensure!(
        steps
            .iter()
            .any(|step| step.expect.is_some() || step.rule.is_some()),
        "{file} expects nothing, so it cannot fail; give a step `expect`, such as `expect: 429`"
    );
    Ok(steps)
}

/// The clock after a step's `at` and `wait`.
fn time(step: &Node, mut clock: u64, has_started: bool) -> Result<u64> {
    if let Some(at) = step.optional("at") {
        let text = at.text()?;
        let in_utc = || {
            Offset::UTC
                .to_timestamp(text.parse::<DateTime>().ok()?)
                .ok()
        };
        let time = text.parse::<Timestamp>().ok().or_else(in_utc);
        clock = match time.and_then(|time| u64::try_from(time.as_second()).ok()) {
            Some(time) if has_started && time < clock => {
                let now = Timestamp::from_second(clock as i64)?;
                return at.fail(format!("the clock cannot go back, and is already at {now}"));
            }
            Some(time @ 1..END) => time,
            _ => {
                return at.expected(
                    "a time between 1970 and 2100, such as 2030-01-31 or 2030-01-31T23:59:00Z",
                );
            }
        };
    }
    clock += span(step.optional("wait"), clock)?;
    Ok(clock)
}

fn span(node: Option<Node>, from: u64) -> Result<u64> {
    node.map_or(Ok(0), |node| match node.seconds()? {
        seconds if seconds <= END - from => Ok(seconds),
        _ => node.expected("a time that ends before the year 2100"),
    })
}

fn step(node: &Node, line: usize, time: u64, rules: &[&str]) -> Result<Step> {
    let (method, url) = request_line(&node.member("request"))?;
    let repeat = node
        .optional("repeat")
        .map_or(Ok(1), |repeat| match repeat.number()? {
            times @ 1..=MAX_REPEAT => Ok(times),
            _ => repeat.expected(&format!("a number from 1 to {MAX_REPEAT}")),
        })?;
    let mut request = message(node)?;
    if let Some(agent) = node.optional("user_agent") {
        if request.headers.iter().any(|(name, _)| name == "user-agent") {
            return agent.fail("`headers` has a User-Agent too; keep one");
        }
        request
            .headers
            .push(("user-agent".into(), header_value(&agent)?));
    }
    let (status, response) = node
        .optional("origin")
        .map_or(Ok((200, Message::default())), |it| origin(&it))?;
    let claims = node.member("claims").members()?.into_iter();
    Ok(Step {
        line,
        name: node
            .optional("name")
            .unwrap_or(node.member("request"))
            .text()?
            .into(),
        time,
        method,
        url,
        from: node
            .optional("from")
            .map_or(Ok(DEFAULT_CLIENT), |from| client(&from, repeat))?
            .into(),
        request,
        claims: claims
            .map(|(name, value)| (name.into(), value.to_value()))
            .collect(),
        status,
        response,
        repeat,
        hold: span(node.optional("hold"), time)?,
        expect: node.optional("expect").map(|it| expect(&it)).transpose()?,
        rule: node
            .optional("rule")
            .map(|it| rule(&it, rules))
            .transpose()?,
    })
}

fn request_line(node: &Node) -> Result<(Option<String>, String)> {
    let mut words = Vec::from_iter(node.text()?.split_whitespace());
    // As in a line that is copied from a log.
    words.pop_if(|last| last.starts_with("HTTP/"));
    let is_url = |url: &str| {
        ["/", "http://", "https://"]
            .iter()
            .any(|it| url.to_ascii_lowercase().starts_with(it))
    };
    let is_method = |word: &str| {
        word.bytes()
            .all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
    };
    match words[..] {
        [url] if is_url(url) => Ok((None, url.into())),
        [method, url] if is_method(method) && is_url(url) => {
            Ok((Some(method.to_ascii_uppercase()), url.into()))
        }
        _ => node.expected("a method and then a path or URL with no spaces, such as POST /login"),
    }
}

fn client<'a>(node: &Node<'a>, repeat: u64) -> Result<&'a str> {
    let text = node.text()?;
    let is_address = |number| numbered(text, number).parse::<IpAddr>().is_ok();
    match (is_address(1), is_address(repeat)) {
        (true, true) => Ok(text),
        (true, false) => node.fail(format!("this is no address when {{n}} is {repeat}")),
        _ => node.expected("an address such as 192.0.2.1"),
    }
}

fn message(node: &Node) -> Result<Message> {
    let mut headers = Vec::new();
    for item in node.member("headers").items() {
        if !item.is_object() {
            let Some((name, value)) = item.text()?.split_once(':') else {
                return item.expected("headers with their values, as in {x-api-key: abc}");
            };
            headers.push((
                item.header_name(name)?.to_ascii_lowercase(),
                value.trim().into(),
            ));
            continue;
        }
        for (name, values) in item.members()? {
            let name = values.header_name(name)?.to_ascii_lowercase();
            headers.extend(values.each(|value| Ok((name.clone(), header_value(value)?)))?);
        }
    }
    let body = node.optional("body").map(|body| match body.to_value() {
        Value::String(text) => text,
        other => other.to_string(),
    });
    Ok(Message { headers, body })
}

fn header_value(node: &Node) -> Result<String> {
    Ok(if node.to_value() == "" {
        ""
    } else {
        node.text()?
    }
    .into())
}

fn origin(node: &Node) -> Result<(u16, Message)> {
    let read = |node: &Node| status(node).map_or_else(|| node.expected("a status such as 401"), Ok);
    if !node.is_object() {
        return Ok((read(node)?, Message::default()));
    }
    node.allow_only(&["status", "headers", "body"])?;
    Ok((
        node.optional("status").map_or(Ok(200), |it| read(&it))?,
        message(node)?,
    ))
}

fn status(node: &Node) -> Option<u16> {
    let number = node.number().ok();
    number
        .filter(|it| (100..600).contains(it))
        .map(|it| it as u16)
}

fn expect(node: &Node) -> Result<Expect> {
    let word = node.keyword().unwrap_or_default();
    match (status(node), ACTIONS.into_iter().find(|it| *it == word)) {
        (Some(status), _) => Ok(Expect::Status(status)),
        (_, Some(action)) => Ok(Expect::Action(action)),
        _ => node
            .expected("a status such as 429, or allow, block, challenge, captcha or count")
            .map_err(|error| anyhow::anyhow!("{error}{}", nearest(&word, &ACTIONS))),
    }
}

fn rule(node: &Node, rules: &[&str]) -> Result<String> {
    match node.text()? {
        name if rules.contains(&name) => Ok(name.into()),
        name => node.fail(format!(
            "no rule has the name {name:?}{}",
            nearest(name, rules)
        )),
    }
}
