//! The fields of a log record that describe the request.

use std::borrow::Cow;

use serde::Serialize;

use crate::json_line;
use crate::logging::Redaction;
use crate::request::{Fingerprint, Request, Sources};

/// These are bytes as written, escapes included. Together they keep a record under the 16 KiB at
/// which container runtimes split a line.
const MAX_TEXT: usize = 1024;
const MAX_WORD: usize = 128;
const MAX_HEADERS: usize = 6144;
/// What `{"name":"","value":""},` takes.
const PAIR_WIDTH: usize = 23;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RequestFields<'a> {
    http_request: HttpRequest<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    oversize_fields: Option<[&'a str; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ja3_fingerprint: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ja4_fingerprint: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_asn: Option<u32>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HttpRequest<'a> {
    client_ip: String,
    country: String,
    headers: Vec<Pair<'a>>,
    uri: Cow<'a, str>,
    args: Cow<'a, str>,
    http_version: Cow<'a, str>,
    http_method: Cow<'a, str>,
    request_id: Cow<'a, str>,
}

#[derive(Serialize)]
pub(super) struct Pair<'a> {
    pub name: Cow<'a, str>,
    pub value: Cow<'a, str>,
}

impl<'a> RequestFields<'a> {
    #[inline(never)]
    pub(super) fn of(
        request: &'a Request,
        http_version: &'a [u8],
        sources: &Sources,
        redaction: &Redaction,
    ) -> Self {
        let (mut cutter, client) = (Cutter::default(), request.client());
        let mut word = |bytes: Option<&'a [u8]>| bytes.map(|bytes| cutter.cut(bytes, MAX_WORD));
        let [ja3_fingerprint, ja4_fingerprint] =
            [Fingerprint::Ja3, Fingerprint::Ja4].map(|kind| word(request.fingerprint(kind)));
        let request_id = request.header("x-request-id");
        let [http_version, http_method, request_id] =
            [Some(http_version), request.method(), request_id]
                .map(|bytes| word(bytes).unwrap_or_default());
        let is_oversize = request.body().is_ok_and(|body| body.oversize);
        Self {
            http_request: HttpRequest {
                client_ip: client.map_or_else(|| "-".into(), |address| address.to_string()),
                country: request.country(client).unwrap_or_else(|| "-".into()),
                headers: cutter.headers(request, redaction),
                uri: cutter.cut(redaction.path(request.path().unwrap_or_default()), MAX_TEXT),
                args: cutter.cut(redaction.query(request.query()), MAX_TEXT),
                http_version,
                http_method,
                request_id,
            },
            oversize_fields: is_oversize.then_some(["REQUEST_BODY"]),
            ja3_fingerprint,
            ja4_fingerprint,
            client_asn: sources.has_asns().then(|| request.asn(client)),
            truncated: cutter.has_cut,
        }
    }
}

#[derive(Default)]
struct Cutter {
    has_cut: bool,
}

impl Cutter {
    /// The start of a client's bytes, as text that takes at most `room` bytes to write.
    fn cut<'a>(&mut self, bytes: impl Into<Cow<'a, [u8]>>, mut room: usize) -> Cow<'a, str> {
        let mut text = match bytes.into() {
            Cow::Borrowed(bytes) => String::from_utf8_lossy(bytes),
            Cow::Owned(bytes) => String::from_utf8_lossy(&bytes).into_owned().into(),
        };
        let overflows = |(_, character): &(usize, char)| {
            let left = room.checked_sub(json_line::width(*character));
            room = left.unwrap_or(0);
            left.is_none()
        };
        if let Some((end, _)) = text.char_indices().find(overflows) {
            text.to_mut().truncate(end);
            self.has_cut = true;
        }
        text
    }

    /// No amount of padding pushes the host or the user agent out of the record.
    fn headers<'a>(&mut self, request: &'a Request, redaction: &Redaction) -> Vec<Pair<'a>> {
        let (mut pairs, mut used) = (Vec::new(), 0);
        let mut awaited = [Some(&b"host"[..]), Some(b"user-agent")];
        // As rules read it, and as AWS logs it, so that a replay of the record decides alike.
        let mut forwarded_for = request.forwarded_for_as_sent().into_iter();
        for (name, mut value) in request.headers().iter() {
            if name == b"x-forwarded-for" {
                let Some(as_sent) = forwarded_for.next() else {
                    continue;
                };
                value = as_sent;
            }
            let is_awaited = awaited
                .iter_mut()
                .any(|slot| slot.take_if(|wanted| *wanted == name).is_some());
            if used >= MAX_HEADERS && !is_awaited {
                self.has_cut = true;
                continue;
            }
            let value = self.cut(redaction.header(name, value), MAX_TEXT);
            let name = self.cut(name, MAX_WORD);
            let characters = name.chars().chain(value.chars());
            used += PAIR_WIDTH + characters.map(json_line::width).sum::<usize>();
            pairs.push(Pair { name, value });
        }
        pairs
    }
}
