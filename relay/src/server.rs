//! The relay's HTTP side. A call is bounded and authenticated before anything of it goes to Redis.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use ratewall::store::fleet::{Call, FleetKey, LANES, MAX_CALL_BYTES, SYNC_PATH, Unreadable};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};

use super::lanes::Lanes;
use super::metrics::{Metrics, Outcome};
use super::random;
use super::remarks::Seldom;

const MAX_CONNECTIONS: usize = 8192;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// The bodies of all calls in progress.
const MAX_HELD_BYTES: usize = 64 << 20;
/// Also how long an idle connection is kept.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const BODY_TIMEOUT: Duration = Duration::from_secs(5);
/// For the calls in progress at a shutdown.
const LAST_CALLS: Duration = Duration::from_secs(5);

type Response = hyper::Response<Full<Bytes>>;

pub struct Relay {
    key: FleetKey,
    lanes: Lanes,
    metrics: Arc<Metrics>,
    /// A permit for each byte.
    room: Semaphore,
    refusals: Seldom,
}

/// Returns once `stop` has come and the calls in progress are answered.
pub async fn serve(listener: TcpListener, relay: Relay, stop: impl Future<Output = ()>) {
    let (relay, connections, mut stop) = (Arc::new(relay), GracefulShutdown::new(), pin!(stop));
    let failures = Seldom::default();
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut stop => break,
        };
        match accepted {
            Ok(_) if connections.count() >= MAX_CONNECTIONS => {
                failures.remark(format_args!("more than {MAX_CONNECTIONS} connections"));
            }
            Ok((stream, peer)) => {
                let _ = stream.set_nodelay(true);
                let relay = relay.clone();
                let service = service_fn(move |request| relay.clone().answer(request, peer));
                let connection = http.serve_connection(TokioIo::new(stream), service);
                tokio::spawn(connections.watch(connection));
            }
            // Out of file descriptors, most likely, and trying again at once would spin.
            Err(error) => {
                failures.remark(format_args!("cannot accept a connection: {error}"));
                sleep(Duration::from_millis(50)).await;
            }
        }
    }
    drop(listener);
    let _ = timeout(LAST_CALLS, connections.shutdown()).await;
}

impl Relay {
    pub fn new(key: FleetKey, lanes: Lanes, metrics: Arc<Metrics>) -> Self {
        Self {
            key,
            lanes,
            metrics,
            room: Semaphore::new(MAX_HELD_BYTES),
            refusals: Seldom::default(),
        }
    }

    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        peer: SocketAddr,
    ) -> Result<Response, Infallible> {
        let is_get = matches!(*request.method(), Method::GET | Method::HEAD);
        Ok(match request.uri().path() {
            SYNC_PATH if request.method() == Method::POST => self.sync(request, peer).await,
            "/healthz" if is_get => text(StatusCode::OK, "alive\n"),
            "/readyz" if is_get && self.lanes.up() > 0 => text(StatusCode::OK, "ready\n"),
            "/readyz" if is_get => text(StatusCode::SERVICE_UNAVAILABLE, "no Redis\n"),
            "/metrics" if is_get => {
                let kind = "text/plain; version=0.0.4; charset=utf-8";
                response(StatusCode::OK, kind, self.metrics.text(self.lanes.up()))
            }
            _ => text(StatusCode::NOT_FOUND, "not found\n"),
        })
    }

    async fn sync(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let start = Instant::now();
        let (outcome, reply) = (self.exchange(request.into_body()).await)
            .unwrap_or_else(|outcome| (outcome, Vec::new()));
        self.metrics.record_call(outcome, start.elapsed());
        let (status, reason) = match outcome {
            Outcome::Served | Outcome::Partial => {
                return response(StatusCode::OK, "application/octet-stream", reply);
            }
            Outcome::NoRedis => return text(StatusCode::BAD_GATEWAY, "no Redis\n"),
            Outcome::WrongKey => (StatusCode::UNAUTHORIZED, "it has another key"),
            Outcome::WrongVersion => (
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "it has another version of the protocol",
            ),
            Outcome::Malformed => (StatusCode::BAD_REQUEST, "it is incomplete or malformed"),
            Outcome::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "it is larger than 1 MiB"),
            Outcome::Busy => (StatusCode::TOO_MANY_REQUESTS, "the relay is overloaded"),
        };
        (self.refusals).remark(format_args!("a call from {peer} is refused: {reason}"));
        text(status, format!("the call is refused: {reason}\n"))
    }

    async fn exchange(&self, body: Incoming) -> Result<(Outcome, Vec<u8>), Outcome> {
        let received = timeout(BODY_TIMEOUT, self.receive(body)).await;
        let (message, _room) = received.or(Err(Outcome::Malformed))??;
        let (call, call_nonce) = Call::open(&self.key, &message).map_err(|why| match why {
            Unreadable::Key => Outcome::WrongKey,
            Unreadable::Version => Outcome::WrongVersion,
            Unreadable::Malformed => Outcome::Malformed,
        })?;
        drop(message);
        let nonce = random().or(Err(Outcome::Busy))?;
        let reply = self.lanes.serve(call).await;
        let outcome = match reply.0.iter().flatten().count() {
            0 if self.lanes.up() == 0 => return Err(Outcome::NoRedis),
            LANES => Outcome::Served,
            _ => Outcome::Partial,
        };
        Ok((outcome, reply.seal(&self.key, &nonce, &call_nonce)))
    }

    /// Room is taken as bytes arrive, so a length that is only claimed holds none.
    async fn receive(&self, mut body: Incoming) -> Result<(Vec<u8>, SemaphorePermit<'_>), Outcome> {
        if body.size_hint().lower() > MAX_CALL_BYTES as u64 {
            return Err(Outcome::TooLarge);
        }
        let take = |bytes: usize| (self.room.try_acquire_many(bytes as u32)).or(Err(Outcome::Busy));
        let (mut message, mut room) = (Vec::new(), take(0)?);
        while let Some(frame) = body.frame().await {
            let frame = frame.or(Err(Outcome::Malformed))?;
            let data = frame.into_data().unwrap_or_default();
            if message.len() + data.len() > MAX_CALL_BYTES {
                return Err(Outcome::TooLarge);
            }
            room.merge(take(data.len())?);
            message.extend_from_slice(&data);
        }
        Ok((message, room))
    }
}

fn text(status: StatusCode, body: impl Into<Bytes>) -> Response {
    response(status, "text/plain; charset=utf-8", body)
}

fn response(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let kind = HeaderValue::from_static(kind);
    response.headers_mut().insert(CONTENT_TYPE, kind);
    response
}
