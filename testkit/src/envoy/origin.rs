//! An HTTP/1.1 server on loopback that remembers what it was sent.

use std::{
    io::{self, BufReader, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use super::wire;
use crate::{Response, Seen, message::FROM_ORIGIN};

/// The server behind Envoy in a test. Dropping it stops it from accepting connections.
pub struct Origin {
    port: u16,
    site: Arc<Site>,
}

struct Site {
    answer: Box<dyn Fn(&Seen) -> Response + Send + Sync>,
    /// In the order in which their headers were read. Each connection has its own thread, so across
    /// connections that is not always the order in which they were sent.
    requests: Mutex<Vec<Seen>>,
    /// The index in `requests` of the one that was last read to its end.
    last_complete: Mutex<Option<usize>>,
    closed: AtomicBool,
}

impl Origin {
    /// Starts a server that calls `answer` once it has a whole request.
    pub fn start(answer: impl Fn(&Seen) -> Response + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let site = Arc::new(Site {
            answer: Box::new(answer),
            requests: Mutex::default(),
            last_complete: Mutex::default(),
            closed: AtomicBool::new(false),
        });
        let origin = Self {
            port: listener.local_addr().unwrap().port(),
            site: site.clone(),
        };
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                if site.closed.load(Ordering::SeqCst) {
                    break;
                }
                let site = site.clone();
                thread::spawn(move || site.serve(stream));
            }
        });
        origin
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Every request whose headers have arrived, with as much of its body as has.
    ///
    /// Unless Envoy holds headers, that includes requests which a rule on the body then refused.
    /// Such a request may appear here well after the client got the refusal, so find requests by
    /// their path and not by their position.
    pub fn requests(&self) -> Vec<Seen> {
        self.site.requests.lock().unwrap().clone()
    }

    /// The last request that arrived whole. It is recorded before it is answered, so a client that
    /// has the origin's response finds its own request here, and never a refused one.
    #[track_caller]
    pub fn last_request(&self) -> Seen {
        let index = *self.site.last_complete.lock().unwrap();
        let index = index.expect("the origin saw no complete request");
        self.site.requests.lock().unwrap()[index].clone()
    }

    /// The length of [`Origin::requests`].
    pub fn request_count(&self) -> usize {
        self.site.requests.lock().unwrap().len()
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.site.closed.store(true, Ordering::SeqCst);
        // Wakes the thread that waits for connections.
        TcpStream::connect(("127.0.0.1", self.port)).ok();
    }
}

impl Site {
    /// Serves until the peer closes the connection.
    fn serve(&self, stream: TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let mut reader = BufReader::with_capacity(1 << 16, stream);
        loop {
            let request = self.receive(&mut reader)?;
            let mut response = (self.answer)(&request).with_header(FROM_ORIGIN, "true");
            response
                .headers
                .set("content-length", response.body.len().to_string());
            let mut bytes = format!("HTTP/1.1 {} Status\r\n", response.status).into_bytes();
            wire::write_headers(&mut bytes, &response.headers);
            if request.method != "HEAD" {
                bytes.extend(response.body);
            }
            reader.get_mut().write_all(&bytes)?;
        }
    }

    fn receive(&self, reader: &mut BufReader<TcpStream>) -> io::Result<Seen> {
        let (words, headers) = wire::read_head(reader)?;
        let requests = || self.requests.lock().unwrap();
        let index = {
            let (method, path) = (words[0].clone(), words[1].clone());
            let mut requests = requests();
            requests.push(Seen {
                method,
                path,
                headers: headers.clone(),
                ..Seen::default()
            });
            requests.len() - 1
        };
        let trailers =
            wire::read_body(reader, &headers, |part| requests()[index].body.extend(part))?;
        let request = &mut requests()[index];
        request.trailers = trailers;
        request.complete = true;
        *self.last_complete.lock().unwrap() = Some(index);
        Ok(request.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Connection, Request, wait_until};

    #[test]
    fn headers_that_are_read_late_do_not_replace_the_last_request() {
        let origin = Origin::start(|_| Response::new(200, ""));
        let mut refused = Connection::to(origin.port());
        Connection::to(origin.port()).send(&Request::post("/passed").body("user=bob"));
        let head = b"POST /refused HTTP/1.1\r\ncontent-length: 9\r\n\r\n";
        refused.write(head).unwrap();
        wait_until("the origin has both", || origin.request_count() == 2);
        assert_eq!(origin.last_request().body, b"user=bob");
    }
}
