//! A keep-alive HTTP/1.1 client that checks nothing, so that it can send any bytes.

use std::{
    io::{self, BufReader, Write},
    net::TcpStream,
};

use super::wire;
use crate::{Request, Response, support::PATIENCE};

/// One connection. Envoy handles all of its requests on the same worker.
pub struct Connection {
    reader: BufReader<TcpStream>,
}

impl Connection {
    /// Connects to a port on 127.0.0.1.
    #[track_caller]
    pub fn to(port: u16) -> Self {
        Self::try_to(port).unwrap()
    }

    /// Like [`Connection::to`], for a port that may be closed.
    pub fn try_to(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            reader: BufReader::new(stream),
        })
    }

    /// Sends a request and waits for its response.
    #[track_caller]
    pub fn send(&mut self, request: &Request) -> Response {
        self.try_send(request).expect("no response came")
    }

    /// Like [`Connection::send`], for a server that may close the connection instead.
    pub fn try_send(&mut self, request: &Request) -> io::Result<Response> {
        // A server may answer and close before it has read everything.
        let written = self.write(&encode(request));
        self.read(request.method != "HEAD")
            .or_else(|error| written.and(Err(error)))
    }

    /// Sends a request without waiting. [`Connection::response`] reads the response.
    #[track_caller]
    pub fn submit(&mut self, request: &Request) {
        self.write(&encode(request)).unwrap();
    }

    /// Sends these bytes as they are.
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.reader.get_mut().write_all(bytes)
    }

    /// The next response, which may be a `100 Continue`.
    #[track_caller]
    pub fn response(&mut self) -> Response {
        self.read(true).expect("no response came")
    }

    fn read(&mut self, has_body: bool) -> io::Result<Response> {
        let (words, headers) = wire::read_head(&mut self.reader)?;
        let mut body = Vec::new();
        if has_body {
            wire::read_body(&mut self.reader, &headers, |part| body.extend(part))?;
        }
        Ok(Response {
            status: words[1].parse().unwrap(),
            headers,
            body,
            ..Response::default()
        })
    }
}

fn encode(request: &Request) -> Vec<u8> {
    let mut headers = request.headers.clone();
    headers
        .0
        .insert(0, ("host".into(), request.host.clone().into_bytes()));
    if let Some(client) = &request.client {
        headers.add("x-forwarded-for", client);
    }
    let is_chunked = !request.ends_with_headers() && headers.bytes("content-length").is_none();
    if is_chunked {
        headers.add("transfer-encoding", "chunked");
    }

    let target = if request.path.is_empty() {
        request.host.as_bytes()
    } else {
        &request.path
    };
    let mut bytes = [request.method.as_bytes(), b" ", target, b" HTTP/1.1\r\n"].concat();
    wire::write_headers(&mut bytes, &headers);
    if !is_chunked {
        request.chunks.iter().for_each(|chunk| bytes.extend(chunk));
        return bytes;
    }
    for chunk in request.chunks.iter().filter(|chunk| !chunk.is_empty()) {
        bytes.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    bytes.extend(b"0\r\n");
    wire::write_headers(&mut bytes, &request.trailers);
    bytes
}
