//! A request put together from named values: the members of a JSON object, or a line's W3C columns.

use super::names::Part;
use super::scan::{self, last_forwarded};
use super::{BAD_CLIENT, BAD_TIME, Format, Logged, NOT_HTTP, Text, Unreadable, time};

const NO_TIME: Unreadable = "it has no time under a usual name; name it with --field time=NAME";
const NO_REQUEST: Unreadable = "it has no method and path under usual names; name them with \
    --field method=NAME --field path=NAME, or the request line with --field request=NAME";
pub(super) const NO_CLIENT: Unreadable =
    "it has no client address under a usual name; name it with --field client=NAME";

const HEADERS: [(Part, &str); 8] = [
    (Part::Method, ":method"),
    (Part::Path, ":path"),
    (Part::Host, ":authority"),
    (Part::UserAgent, "user-agent"),
    (Part::ForwardedFor, "x-forwarded-for"),
    (Part::RequestId, "x-request-id"),
    (Part::Referer, "referer"),
    (Part::Cookie, "cookie"),
];

/// The best value so far for each part. A lower rank is better.
#[derive(Default)]
pub(super) struct Record<'a> {
    values: [Option<(u8, Text<'a>)>; Part::COUNT],
    /// Names such as `time` and `status` also have other uses, so only values that can be read compete.
    time: Option<(u8, u64)>,
    status: Option<(u8, u16)>,
    /// Whether the log has a place for the client, even if that is empty here.
    pub has_client_field: bool,
    /// Headers that are no [`Part`].
    pub headers: Vec<(Text<'a>, Text<'a>)>,
}

fn keep_better<T>(best: &mut Option<(u8, T)>, rank: u8, value: T) {
    if best.as_ref().is_none_or(|(known, _)| rank < *known) {
        *best = Some((rank, value));
    }
}

impl<'a> Record<'a> {
    pub(super) fn set(&mut self, part: Part, rank: u8, value: Text<'a>) {
        self.has_client_field |= matches!(part, Part::Client | Part::ForwardedFor);
        match part {
            _ if !scan::is_present(&value) => {}
            // nginx's peer on a Unix socket.
            Part::Client if *value == *b"unix:" => {}
            Part::Time if let Some(time) = time::any(&value) => {
                keep_better(&mut self.time, rank, time)
            }
            Part::Status if let Ok(Some(status)) = scan::status(&value) => {
                keep_better(&mut self.status, rank, status)
            }
            _ => keep_better(&mut self.values[part as usize], rank, value),
        }
    }

    pub(super) fn add_header(&mut self, name: &[u8], value: Text<'a>) {
        if scan::is_present(&value) {
            self.headers.push((name.to_vec().into(), value));
        }
    }

    pub(super) fn has_request(&self) -> bool {
        let has = |part: Part| self.values[part as usize].is_some();
        has(Part::Method) || has(Part::Request)
    }

    fn take(&mut self, part: Part) -> Option<Text<'a>> {
        self.values[part as usize].take().map(|(_, value)| value)
    }

    fn read_time(&mut self) -> Result<u64, Unreadable> {
        match (self.time, self.take(Part::Date), self.take(Part::Time)) {
            (Some((_, time)), ..) => Some(time),
            (_, Some(date), Some(clock)) => time::any(&[&*date, b" ", &clock].concat()),
            (_, Some(date), None) => time::any(&date),
            (_, None, Some(_)) => None,
            (_, None, None) => return Err(NO_TIME),
        }
        .ok_or(BAD_TIME)
    }

    /// All but the request itself, for a log that has that in an object of a fixed shape.
    pub(super) fn start(&mut self, format: Format) -> Result<Logged<'a>, Unreadable> {
        let mut logged = Logged::new(format, self.read_time()?, None);
        logged.status = self.status.map(|(_, status)| status);
        logged.has_user = self.take(Part::User).is_some();
        logged.fingerprints = [Part::Ja3, Part::Ja4].map(|part| self.take(part));
        Ok(logged)
    }

    pub(super) fn finish(mut self, format: Format) -> Result<Logged<'a>, Unreadable> {
        let mut logged = self.start(format)?;
        logged.set_protocol(&self.take(Part::Protocol).unwrap_or_default());
        for (part, name) in HEADERS {
            logged.add(name, self.take(part).unwrap_or_default());
        }
        let from_parts = logged.headers.len();
        for (name, value) in std::mem::take(&mut self.headers) {
            if !logged.headers[..from_parts]
                .iter()
                .any(|known| known.0 == name)
            {
                logged.headers.push((name, value));
            }
        }
        let request_line = self.take(Part::Request);
        let mut from_line = Logged::new(format, 0, None);
        if let Some(line) = &request_line
            && from_line.add_request_line(line, Text::from).is_ok()
        {
            logged.protocol = from_line.protocol;
            for name in [":method", ":authority", ":path"] {
                let value = from_line.header(name).unwrap_or_default();
                logged.replace(name, value.to_vec().into());
            }
        }
        match (logged.header(":method"), logged.header(":path")) {
            (Some(b"CONNECT"), _) | (Some(_), Some(_)) => {}
            (None, _) if request_line.is_some() => return Err(NOT_HTTP),
            _ => return Err(NO_REQUEST),
        }
        logged.split_whole_url();
        logged.add_query(&self.take(Part::Query).unwrap_or_default());
        match self.take(Part::Client) {
            Some(client) => set_client(&mut logged, &client)?,
            None => logged.peer = logged.header("x-forwarded-for").and_then(last_forwarded),
        }
        Ok(logged)
    }
}

fn set_client(logged: &mut Logged, client: &[u8]) -> Result<(), Unreadable> {
    // Traefik's `ClientHost` is all of X-Forwarded-For, where it trusts that.
    if client.contains(&b',') {
        let entries = client.split(|&byte| byte == b',');
        return logged.set_clients(&Vec::from_iter(entries.filter_map(scan::address)));
    }
    let peer = match logged.format {
        Format::EnvoyJson | Format::Json => scan::address(client),
        _ => scan::address_without_port(client),
    };
    logged.peer = Some(peer.ok_or(BAD_CLIENT)?);
    Ok(())
}
