//! The console's HTTP server, and whom it admits.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{HOST, HeaderValue, ORIGIN};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;

use super::actions::Actions;

const MAX_BODY_BYTES: usize = 16 << 10;
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

/// Each file's path after the secret, its type and its text.
const FILES: [(&str, &str, &str); 6] = [
    (
        "",
        "text/html; charset=utf-8",
        include_str!("web/page.html"),
    ),
    (
        "common.css",
        STYLE,
        include_str!("../../../src/page/common.css"),
    ),
    ("console.css", STYLE, include_str!("web/console.css")),
    ("console.js", SCRIPT, include_str!("web/console.js")),
    ("charts.js", SCRIPT, include_str!("web/charts.js")),
    ("rows.js", SCRIPT, include_str!("web/rows.js")),
];

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("cache-control", "no-store"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];

type Reply = Response<Full<Bytes>>;

pub(super) struct Server {
    pub address: SocketAddr,
    /// The first segment of every path. A cookie would go to every other port of this machine too.
    pub secret: String,
    pub actions: Actions,
}

impl Server {
    /// Returns only with an error.
    pub(super) fn serve(self, listener: std::net::TcpListener) -> Result<()> {
        listener.set_nonblocking(true)?;
        let server = Arc::new(self);
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().max_blocking_threads(16);
        runtime.build()?.block_on(async {
            let listener = TcpListener::from_std(listener)?;
            loop {
                let Ok((stream, _)) = listener.accept().await else {
                    // Trying again at once would spin.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let server = server.clone();
                let service = service_fn(move |request| {
                    let server = server.clone();
                    async { Ok::<_, Infallible>(server.answer(request).await) }
                });
                // With a timer, hyper closes a connection that sends no request for 30 seconds.
                let mut http = http1::Builder::new();
                http.timer(TokioTimer::new());
                tokio::spawn(http.serve_connection(TokioIo::new(stream), service));
            }
        })
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        if !self.is_own_site(&head.headers, &head.method) {
            return refusal(
                StatusCode::FORBIDDEN,
                "The console serves only its own page.",
            );
        }
        let path = head.uri.path().trim_start_matches('/');
        let (secret, name) = path.split_once('/').unwrap_or((path, "/"));
        // Digests are compared, so the time taken says nothing of the secret.
        if Sha256::digest(secret) != Sha256::digest(&self.secret) {
            let why =
                "Open the whole URL that `ratewall console` printed. It is new at each start.";
            return refusal(StatusCode::FORBIDDEN, why);
        }
        let file = FILES.iter().find(|(path, ..)| *path == name);
        match (head.method, name, file) {
            (Method::GET, _, Some((_, kind, text))) => reply(StatusCode::OK, kind, *text),
            (Method::GET, "/", _) => {
                let mut reply = refusal(StatusCode::FOUND, "The URL ends with a slash.");
                if let Ok(place) = HeaderValue::try_from(format!("/{secret}/")) {
                    reply.headers_mut().insert("location", place);
                }
                reply
            }
            (Method::POST, "api", _) => self.act(body).await,
            _ => refusal(StatusCode::NOT_FOUND, "There is no such page."),
        }
    }

    async fn act(self: Arc<Self>, body: Incoming) -> Reply {
        let body = Limited::new(body, MAX_BODY_BYTES).collect().await.ok();
        let Some(action) = body.and_then(|it| serde_json::from_slice(&it.to_bytes()).ok()) else {
            return refusal(
                StatusCode::BAD_REQUEST,
                "The console cannot read that request.",
            );
        };
        match tokio::task::spawn_blocking(move || self.actions.answer(action)).await {
            Ok(answer) => reply(StatusCode::OK, "application/json", answer.to_string()),
            Err(_) => refusal(StatusCode::INTERNAL_SERVER_ERROR, "The console failed."),
        }
    }

    /// Another site's page has that site's `Origin`, or its `Host` if it points its name at loopback.
    fn is_own_site(&self, headers: &HeaderMap, method: &Method) -> bool {
        let host = headers.get(HOST).and_then(|host| host.to_str().ok());
        let own = [
            self.address.to_string(),
            format!("localhost:{}", self.address.port()),
        ];
        let is_named = |own: &String| [Some(&**own), own.strip_suffix(":80")].contains(&host);
        let Some(host) = host.filter(|_| own.iter().any(is_named)) else {
            return false;
        };
        match headers.get(ORIGIN) {
            Some(origin) => *origin == format!("http://{host}"),
            None => method == Method::GET,
        }
    }
}

fn refusal(status: StatusCode, why: &'static str) -> Reply {
    reply(status, "text/plain; charset=utf-8", why)
}

fn reply(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    for (name, value) in HEADERS.into_iter().chain([("content-type", kind)]) {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}
