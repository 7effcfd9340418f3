//! An HTTP client for a Unix socket, which `ureq` has no transport for.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use ureq::config::Config;
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};
use ureq::{Agent, Error};

/// What the agent's URLs start with. It is an address, so that no name is looked up.
pub(crate) const ORIGIN: &str = "http://127.0.0.1";

/// Sends every request to that socket, each on a new connection. `config` must have no proxy.
pub(crate) fn new(socket: &Path, config: Config) -> Agent {
    Agent::with_parts(
        config,
        Socket(socket.to_owned(), false),
        DefaultResolver::default(),
    )
}

/// Like [`new`], but a connection is used again.
pub(crate) fn keeping_alive(socket: &Path, config: Config) -> Agent {
    Agent::with_parts(
        config,
        Socket(socket.to_owned(), true),
        DefaultResolver::default(),
    )
}

/// The flag, here and in a connection, says whether to keep it alive.
#[derive(Debug)]
struct Socket(PathBuf, bool);

#[derive(Debug)]
struct Connection(UnixStream, LazyBuffers, bool);

impl Connector for Socket {
    type Out = Connection;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Connection>, Error> {
        let config = details.config;
        let buffers = LazyBuffers::new(config.input_buffer_size(), config.output_buffer_size());
        Ok(Some(Connection(
            UnixStream::connect(&self.0)?,
            buffers,
            self.1,
        )))
    }
}

impl Transport for Connection {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.1
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Connection(stream, buffers, _) = self;
        stream.set_write_timeout(timeout.not_zero().map(|left| *left))?;
        Ok(stream.write_all(&buffers.output()[..amount])?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        let Connection(stream, buffers, _) = self;
        stream.set_read_timeout(timeout.not_zero().map(|left| *left))?;
        let amount = stream.read(buffers.input_append_buf())?;
        buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        let Connection(stream, _, keeps_alive) = self;
        *keeps_alive
            && stream.set_nonblocking(true).is_ok()
            && matches!(stream.read(&mut [0]), Err(error) if error.kind() == ErrorKind::WouldBlock)
            && stream.set_nonblocking(false).is_ok()
    }
}
