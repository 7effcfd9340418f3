//! One log: its requests in the order of its lines.

use std::fs;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use ratewall::Micros;
use ratewall::request::Headers;

use super::lines::{Lines, MAX_LINE};
use super::reading::Reading;
use crate::format::{Field, Logged, Parser};

/// A file that has no request among this many first lines is not a log.
const MAX_PREAMBLE: u64 = 100_000;

/// A request that no longer needs its line.
pub struct Entry {
    /// When the request came.
    pub time: Micros,
    /// Envoy's `source.address`, if the log has a client.
    pub peer: Option<SocketAddr>,
    /// Such as `HTTP/1.1`.
    pub protocol: Option<&'static str>,
    /// The status of the response.
    pub status: Option<u16>,
    /// Whether that is a 401 which may only have asked for the credentials of HTTP authentication.
    pub asks_for_credentials: bool,
    /// The method, path and host are among them.
    pub headers: Headers,
}

/// What the reading of all logs shares.
pub(super) struct Shared {
    pub reading: Reading,
    pub progress: ProgressBar,
    /// Where the rules look for the JA3 and JA4 fingerprints.
    pub fingerprint_headers: [String; 2],
    pub fields: Rc<[Field]>,
    /// Whether any request so far had the credentials of HTTP authentication.
    pub has_seen_credentials: bool,
}

pub(super) struct Log {
    path: PathBuf,
    /// `None` until its turn comes: a day of ALB logs is more files than may be open at once.
    lines: Option<Lines>,
    parser: Parser,
    /// From a pipe, which cannot be read twice.
    first: Option<Entry>,
    previous_time: Micros,
    /// How far in time it has been read. One line with a wild time does not move this on.
    pub position: Micros,
}

impl Log {
    /// Reads as far as it takes to know when the log starts. `None` if it has no request.
    pub(super) fn survey(path: &Path, shared: &mut Shared) -> Result<Option<Self>> {
        let mut log = Self {
            path: path.into(),
            lines: None,
            parser: Parser::new(shared.fields.clone()),
            first: None,
            previous_time: 0,
            position: 0,
        };
        let is_file = size(path).is_some();
        let so_far = (shared.reading.clone(), shared.progress.position());
        let Some(first) = log.next(shared)? else {
            shared.reading.note_no_request(path);
            return Ok(None);
        };
        let mut start = first.time;
        if is_file {
            // Damage is reported when the replay comes to it.
            let second = log.next(shared).ok().flatten();
            start = second.map_or(start, |second| second.time.min(start));
            shared.reading = so_far.0;
            shared.progress.set_position(so_far.1);
            log.lines = None;
        } else {
            log.first = Some(first);
        }
        (log.previous_time, log.position) = (start, start);
        Ok(Some(log))
    }

    pub(super) fn next(&mut self, shared: &mut Shared) -> Result<Option<Entry>> {
        let entry = self.read(shared).with_context(|| {
            let place = self
                .lines
                .as_ref()
                .map(|lines| lines.count)
                .filter(|&count| count > 0);
            let place = place.map(|line| format!(" after line {line}"));
            let path = self.path.display();
            format!("cannot read {path}{}", place.unwrap_or_default())
        })?;
        if let Some(Entry { time, .. }) = entry {
            self.position = std::mem::replace(&mut self.previous_time, time).min(time);
        }
        Ok(entry)
    }

    fn read(&mut self, shared: &mut Shared) -> io::Result<Option<Entry>> {
        if let Some(first) = self.first.take() {
            return Ok(Some(first));
        }
        let lines = match &mut self.lines {
            Some(lines) => lines,
            closed => {
                let input = ratewall_files::open(&self.path)?;
                closed.insert(Lines::new(shared.progress.wrap_read(input))?)
            }
        };
        while self.previous_time > 0 || lines.count < MAX_PREAMBLE {
            let number = lines.count + 1;
            let Some(line) = lines.next()? else { break };
            let parsed = if line.len() > MAX_LINE {
                Err("it is longer than 1 MB")
            } else {
                self.parser.parse(line)
            };
            match parsed {
                Ok(Some(logged)) => return Ok(Some(shared.keep(logged))),
                Ok(None) => {}
                Err(why) => (shared.reading).note_unreadable(&self.path, number, why, line),
            }
        }
        Ok(None)
    }
}

impl Shared {
    fn keep<'a>(&'a mut self, mut logged: Logged<'a>) -> Entry {
        self.reading.formats[logged.format as usize] += 1;
        self.reading.ambiguous_clients += u64::from(logged.is_client_ambiguous);
        for (name, value) in self.fingerprint_headers.iter().zip(logged.fingerprints) {
            (logged.headers).extend(value.map(|value| (name.as_bytes().into(), value)));
        }
        let headers = Headers::new(&logged.headers);
        let has_credentials = logged.has_user || headers.values("authorization").next().is_some();
        self.has_seen_credentials |= has_credentials;
        // A POST may have had a password in its body.
        let is_post = || headers.values(":method").any(|method| method == b"POST");
        Entry {
            asks_for_credentials: logged.status == Some(401) && !has_credentials && !is_post(),
            time: logged.time,
            peer: logged.peer,
            protocol: logged.protocol,
            status: logged.status,
            headers,
        }
    }
}

/// `None` for a pipe.
pub(super) fn size(path: &Path) -> Option<u64> {
    let metadata = fs::metadata(path).ok().filter(|_| path != "-")?;
    metadata.is_file().then_some(metadata.len())
}
