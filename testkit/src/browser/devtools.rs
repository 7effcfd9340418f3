//! The DevTools protocol over a pipe: JSON messages, each ended by a NUL.

use std::cell::{Cell, RefCell};
use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};

/// Generous, for a busy machine.
pub(super) const TIMEOUT: Duration = Duration::from_secs(90);

/// A connection to one Chromium.
pub(super) struct DevTools {
    commands: ChildStdin,
    messages: Receiver<Value>,
    last_id: Cell<u64>,
    events: RefCell<Vec<Value>>,
}

impl DevTools {
    pub(super) fn new(commands: ChildStdin, replies: ChildStdout) -> DevTools {
        let (sender, messages) = mpsc::channel();
        std::thread::spawn(move || {
            let messages = BufReader::new(replies).split(0).map_while(Result::ok);
            messages
                .filter_map(|bytes| serde_json::from_slice(&bytes).ok())
                .try_for_each(|message| sender.send(message))
        });
        DevTools {
            commands,
            messages,
            last_id: Cell::new(0),
            events: RefCell::default(),
        }
    }

    /// The result of a command, or its error.
    pub(super) fn call(
        &self,
        session: Option<&str>,
        method: &str,
        params: Value,
    ) -> Result<Value, Value> {
        let id = self.last_id.get() + 1;
        self.last_id.set(id);
        let mut command = json!({"id": id, "method": method, "params": params});
        if let Some(session) = session {
            command["sessionId"] = session.into();
        }
        (&self.commands)
            .write_all(format!("{command}\0").as_bytes())
            .expect("Chromium is not running; `make test` installs it");
        loop {
            let message = self.messages.recv_timeout(TIMEOUT);
            let mut message =
                message.unwrap_or_else(|why| panic!("Chromium did not answer {method}: {why}"));
            if message["id"] != id {
                self.events.borrow_mut().push(message);
            } else if message["error"].is_null() {
                return Ok(message["result"].take());
            } else {
                return Err(message["error"].take());
            }
        }
    }

    /// The parameters of each event of this name so far.
    pub(super) fn events(&self, session: &str, method: &str) -> Vec<Value> {
        let mut events = self.events.borrow_mut();
        events.extend(self.messages.try_iter());
        let wanted = |event: &&Value| event["sessionId"] == session && event["method"] == method;
        events
            .iter()
            .filter(wanted)
            .map(|event| event["params"].clone())
            .collect()
    }
}
