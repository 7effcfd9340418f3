//! `--state`: restores the filter's counts before the first request, and saves them until the last.

use std::io;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use ratewall::saved_state::{self, BASE_PATH, Call, ENTRIES_HEADER};
use ratewall::store::TICK;
use ureq::Agent;
use ureq::http::{Request, Response, StatusCode};

use super::Args;
use crate::state::{self, Secrets, State};
use crate::unix_agent;

/// With the time that a save takes, a crash loses under ten seconds.
const PERIOD: Duration = Duration::from_secs(4);
/// What a worker has counted by itself is in shared data after its next tick and one of the elected worker's.
const SETTLING_TIME: Duration = Duration::from_micros(5 * TICK / 2);
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
const IN_MEMORY: &str = "counts and bans are kept in memory only, and end with this program";

/// The state folder and what it holds, before Envoy starts.
pub(super) struct Saved {
    state: State,
    pub secrets: Secrets,
    counts: Vec<u8>,
}

/// Saves every few seconds, on a thread of its own.
pub(super) struct Saver {
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl Saved {
    /// `None` if no state is to be kept. Only a folder that the user has named must be usable.
    pub(super) fn open(args: &Args) -> Result<Option<Saved>> {
        match &args.state {
            Some(none) if none.as_os_str() == "none" => Ok(None),
            Some(folder) => Self::open_in(folder).context("--state"),
            None => state::default_folder(&args.configuration.file)
                .and_then(|folder| Self::open_in(&folder))
                .or_else(|error| {
                    eprintln!("warning: {error:#}; {IN_MEMORY}. Name a folder with --state.");
                    Ok(None)
                }),
        }
    }

    fn open_in(folder: &Path) -> Result<Option<Saved>> {
        let open = || {
            let Some(state) = State::lock(folder)? else {
                eprintln!(
                    "warning: another `ratewall run` has locked {}, so {IN_MEMORY}. Give each its own --state.",
                    folder.display()
                );
                return Ok(None);
            };
            io::Result::Ok(Some(Saved {
                secrets: state.secrets()?,
                counts: state.read_counts()?,
                state,
            }))
        };
        open().with_context(|| format!("cannot keep state in {}", folder.display()))
    }

    /// Puts the counts back into the filter on `socket`, and starts saving them.
    pub(super) fn restore(self, socket: &Path) -> Result<Option<Saver>> {
        let filter = Filter::on(socket, &self.secrets.admin_key);
        let context = "cannot restore the saved counts";
        if !filter.awaits_state().context(context)? {
            eprintln!(
                "warning: the module of --wasm cannot save its state, so {IN_MEMORY}. Pack it again with this program, without --fit."
            );
            return Ok(None);
        }
        let now = SystemTime::UNIX_EPOCH.elapsed()?.as_micros().try_into()?;
        let token_secret = &self.secrets.token_secret;
        saved_state::restore(&self.counts, token_secret, now, |call| filter.send(call))
            .context(context)?;
        let state = self.state;
        if let Err(error) = state.announce(socket) {
            let folder = state.path().display();
            eprintln!(
                "warning: cannot write in {folder}, so other commands will not find this proxy there: {error}"
            );
        }
        let (stop, stops) = mpsc::channel();
        let thread = thread::Builder::new().spawn(move || {
            let (mut written, mut has_failed, mut is_last) = (Default::default(), false, false);
            while !is_last {
                match stops.recv_timeout(PERIOD) {
                    Ok(()) => is_last = true,
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                let saved = saved_state::save(|call| filter.send(call));
                let outcome = saved.and_then(|saved| state.write_counts(&saved, &mut written));
                report(&outcome, state.path(), has_failed, is_last);
                has_failed = outcome.is_err();
            }
        })?;
        Ok(Some(Saver { stop, thread }))
    }
}

/// Says once that saving has failed, and once that it works again.
fn report(outcome: &io::Result<()>, folder: &Path, had_failed: bool, is_last: bool) {
    let folder = folder.display();
    match outcome {
        Err(error) if is_last => {
            eprintln!("error: cannot save the counts in {folder}: {error}. The last save stays.");
        }
        Err(error) if !had_failed => {
            eprintln!(
                "error: cannot save the counts in {folder}: {error}. This is tried again until it works."
            );
        }
        Ok(()) if had_failed => eprintln!("The counts are saved in {folder} again."),
        _ => {}
    }
}

impl Saver {
    /// Saves once more. Call it after the last request, while Envoy still runs.
    pub(super) fn finish(self) {
        thread::sleep(SETTLING_TIME);
        if self.stop.send(()).is_ok() {
            drop(self.thread.join());
        }
    }
}

/// The filter, as the private listener has it.
struct Filter {
    agent: Agent,
    authorization: String,
}

impl Filter {
    fn on(socket: &Path, key: &str) -> Filter {
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(CALL_TIMEOUT));
        Filter {
            agent: unix_agent::new(socket, config.build()),
            authorization: format!("Bearer {key}"),
        }
    }

    /// False if the module lacks the routes, and has taken the call for a client's request.
    fn awaits_state(&self) -> io::Result<bool> {
        let response = self.call("GET", &format!("{BASE_PATH}/state"), "")?;
        Ok(response.status() == StatusCode::CONFLICT)
    }

    fn send(&self, call: Call) -> io::Result<Vec<u8>> {
        let mut response = self.call(call.method, &call.target, &call.entries)?;
        let status = response.status();
        // A rule's custom response can be a 200 too.
        if !status.is_success() || !response.headers().contains_key(ENTRIES_HEADER) {
            return Err(io::Error::other(format!("the filter answered {status}")));
        }
        let body = response.body_mut().with_config().read_to_vec();
        body.map_err(ureq::Error::into_io)
    }

    fn call(&self, method: &str, target: &str, entries: &str) -> io::Result<Response<ureq::Body>> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{target}", unix_agent::ORIGIN))
            .header("authorization", &self.authorization)
            .header(ENTRIES_HEADER, entries)
            .body(&[] as &[u8]);
        let response = self.agent.run(request.map_err(io::Error::other)?);
        response.map_err(ureq::Error::into_io)
    }
}
