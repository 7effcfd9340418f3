//! Firefox's own transport for WebDriver commands: JSON arrays over TCP, each after its length and a colon.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::support::PATIENCE;

/// A connection to one Firefox.
pub(super) struct Marionette(BufReader<TcpStream>);

impl Marionette {
    pub(super) fn connect(port: u16) -> Marionette {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut connection = Marionette(BufReader::new(stream));
        let _greeting = connection.read();
        connection
    }

    /// The result of a command, or its error.
    pub(super) fn call(&mut self, command: &str, parameters: &Value) -> Result<Value, Value> {
        let message = json!([0, 1, format!("WebDriver:{command}"), parameters]).to_string();
        let framed = format!("{}:{message}", message.len());
        self.0.get_mut().write_all(framed.as_bytes()).unwrap();
        let mut reply = self.read();
        match reply[2].take() {
            Value::Null => Ok(reply[3]["value"].take()),
            error => Err(error),
        }
    }

    fn read(&mut self) -> Value {
        let mut prefix = Vec::new();
        self.0.read_until(b':', &mut prefix).unwrap();
        let length = str::from_utf8(&prefix).unwrap().trim_end_matches(':');
        let mut message = vec![0; length.parse().expect("Firefox has stopped")];
        self.0.read_exact(&mut message).unwrap();
        serde_json::from_slice(&message).unwrap()
    }
}
