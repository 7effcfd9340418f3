//! The client: it keeps a request in flight on each of 32 connections, and checks every status.

use ratewall_testkit::{Connection, prelude::*};

const CONNECTIONS: usize = 32;

pub struct Load {
    connections: Vec<Connection>,
    request: Box<dyn Fn(u32) -> Request>,
    status: u16,
    sent: u32,
}

/// A request as a browser sends it, from the client of that number.
pub fn browser_request(client: u32) -> Request {
    Request::get("/api/v1/items?page=2")
        .header(
            "user-agent",
            "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
        )
        .header("accept", "*/*")
        .client(address(client))
}

impl Load {
    /// `request` gets 0, 1, 2 and so on, and each must be answered with `status`.
    pub fn new(envoy: &Envoy, request: Box<dyn Fn(u32) -> Request>, status: u16) -> Self {
        Self::at(envoy.port(), request, status)
    }

    /// The same for a port on 127.0.0.1.
    pub fn at(port: u16, request: Box<dyn Fn(u32) -> Request>, status: u16) -> Self {
        let connections = (0..CONNECTIONS).map(|_| Connection::to(port)).collect();
        Self {
            connections,
            request,
            status,
            sent: 0,
        }
    }

    /// Sends for as long as `goes_on` says, given how many it has sent. Returns that number.
    pub fn run(&mut self, goes_on: impl Fn(u32) -> bool) -> u32 {
        let first = self.sent;
        let mut is_waiting = [false; CONNECTIONS];
        loop {
            for (connection, is_waiting) in self.connections.iter_mut().zip(&mut is_waiting) {
                if *is_waiting {
                    assert_eq!(connection.response().status, self.status);
                }
                *is_waiting = goes_on(self.sent - first);
                if *is_waiting {
                    connection.submit(&(self.request)(self.sent));
                    self.sent += 1;
                }
            }
            if !is_waiting.contains(&true) {
                return self.sent - first;
            }
        }
    }
}
