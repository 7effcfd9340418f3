//! Reads the same logs several times. What comes from a pipe is kept in a temporary file that has no name.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;

use anyhow::{Context, Error, Result};
use ratewall::acl::WebAcl;
use ratewall::request::Headers;
use ratewall_replay::format::Field;
use ratewall_replay::logs::{self, Entry, Logs, Reading};

use crate::replay::LogArgs;

const CANNOT_KEEP: &str =
    "cannot keep a copy of the piped log in a temporary file; name a file, or set TMPDIR";

pub(super) struct Passes {
    pub files: Vec<PathBuf>,
    fields: Vec<Field>,
    copy: Option<File>,
    /// From the last time that the logs themselves were read.
    reading: (Reading, Option<Error>),
}

impl Passes {
    pub(super) fn new(args: &LogArgs) -> Result<Self> {
        Ok(Self {
            files: logs::files(&args.paths)?,
            fields: args.fields.clone(),
            copy: None,
            reading: Default::default(),
        })
    }

    /// Gives every request, in order of time.
    pub(super) fn each(&mut self, acl: &WebAcl, mut visit: impl FnMut(Entry)) -> Result<()> {
        if let Some(copy) = &mut self.copy {
            copy.rewind()?;
            let mut copy = BufReader::new(copy);
            while !copy.fill_buf()?.is_empty() {
                visit(read(&mut copy).context(CANNOT_KEEP)?);
            }
            return Ok(());
        }
        let progress = logs::progress_bar(&self.files)?;
        let mut logs = Logs::open(
            &self.files,
            acl.fingerprint_headers(),
            &self.fields,
            progress,
        )?;
        if self.files.iter().any(|path| path == "-" || !path.is_file()) {
            let mut copy = BufWriter::new(tempfile::tempfile().context(CANNOT_KEEP)?);
            for entry in &mut logs {
                write(&entry, &mut copy).context(CANNOT_KEEP)?;
                visit(entry);
            }
            self.copy = Some(copy.into_inner().context(CANNOT_KEEP)?);
        } else {
            logs.by_ref().for_each(visit);
        }
        self.reading = logs.finish();
        Ok(())
    }

    /// What was found beside the requests, and the first error that ended a log early.
    pub(super) fn take_reading(&mut self) -> (Reading, Option<Error>) {
        std::mem::take(&mut self.reading)
    }
}

/// One line of JSON, and then the headers' bytes.
fn write(entry: &Entry, out: &mut impl Write) -> io::Result<()> {
    let headers = entry.headers.as_bytes();
    let head = (
        entry.time,
        entry.peer,
        entry.status,
        entry.asks_for_credentials,
        headers.len(),
    );
    serde_json::to_writer(&mut *out, &head)?;
    out.write_all(b"\n")?;
    out.write_all(headers)
}

fn read(input: &mut BufReader<&mut File>) -> io::Result<Entry> {
    let mut head = String::new();
    input.read_line(&mut head)?;
    let (time, peer, status, asks_for_credentials, length) = serde_json::from_str(&head)?;
    let mut headers = vec![0; length];
    input.read_exact(&mut headers)?;
    Ok(Entry {
        time,
        peer,
        protocol: None,
        status,
        asks_for_credentials,
        headers: Headers::from_bytes(headers),
    })
}
