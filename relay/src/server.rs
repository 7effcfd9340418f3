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
use ratewall::fleet::{Call, FleetKey, LANES, MAX_CALL_BYTES, SYNC_PATH, Unreadable};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};

use super::lanes::Lanes;
use super::log::ThrottledWarning;
use super::metrics::{Metrics, Outcome};
use super::random;

const MAX_CONNECTIONS: usize = 8192;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// The bodies of all calls in progress.
const MAX_HELD_BYTES: usize = 64 << 20;
/// Also how long an idle connection is kept.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const BODY_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a shutdown waits for the calls in progress.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

type Response = hyper::Response<Full<Bytes>>;

pub(crate) struct Relay {
    key: FleetKey,
    lanes: Lanes,
    metrics: Arc<Metrics>,
    /// A permit for each byte of [`MAX_HELD_BYTES`].
    body_budget: Semaphore,
    refusals: ThrottledWarning,
}

/// Returns once `stop` has come and the calls in progress are answered.
pub(crate) async fn serve(listener: TcpListener, relay: Relay, stop: impl Future<Output = ()>) {
    let (relay, connections, mut stop) = (Arc::new(relay), GracefulShutdown::new(), pin!(stop));
    let failures = ThrottledWarning::default();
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
                failures.warn(format_args!("more than {MAX_CONNECTIONS} connections"));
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
                failures.warn(format_args!("cannot accept a connection: {error}"));
                sleep(Duration::from_millis(50)).await;
            }
        }
    }
    drop(listener);
    let _ = timeout(DRAIN_TIMEOUT, connections.shutdown()).await;
}

impl Relay {
    pub(crate) fn new(key: FleetKey, lanes: Lanes, metrics: Arc<Metrics>) -> Self {
        Self {
            key,
            lanes,
            metrics,
            body_budget: Semaphore::new(MAX_HELD_BYTES),
            refusals: ThrottledWarning::default(),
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
                let kind = prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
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
        (self.refusals).warn(format_args!("a call from {peer} is refused: {reason}"));
        text(status, format!("the call is refused: {reason}\n"))
    }

    async fn exchange(&self, body: Incoming) -> Result<(Outcome, Vec<u8>), Outcome> {
        let received = timeout(BODY_TIMEOUT, self.receive(body)).await;
        let (message, _permits) = received.or(Err(Outcome::Malformed))??;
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

    /// Permits are taken as bytes arrive, so a `Content-Length` alone takes none.
    async fn receive(&self, mut body: Incoming) -> Result<(Vec<u8>, SemaphorePermit<'_>), Outcome> {
        if body.size_hint().lower() > MAX_CALL_BYTES as u64 {
            return Err(Outcome::TooLarge);
        }
        let take =
            |bytes: usize| (self.body_budget.try_acquire_many(bytes as u32)).or(Err(Outcome::Busy));
        let (mut message, mut body_budget) = (Vec::new(), take(0)?);
        while let Some(frame) = body.frame().await {
            let frame = frame.or(Err(Outcome::Malformed))?;
            let data = frame.into_data().unwrap_or_default();
            if message.len() + data.len() > MAX_CALL_BYTES {
                return Err(Outcome::TooLarge);
            }
            body_budget.merge(take(data.len())?);
            message.extend_from_slice(&data);
        }
        Ok((message, body_budget))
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
