//! What `run` serves itself, on a private socket behind Envoy: the metrics, and certbot's files.
//!
//! Envoy 1.36 cannot serve a file. The metrics come this way so that they can include this program's own.

use std::convert::Infallible;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use tokio::net::UnixListener;

use super::admin::Admin;
use crate::outlet::Outlet;
use crate::render::side_listeners::{ACME_PATH, METRICS_PATHS};

/// An answer to an ACME challenge has 87 bytes.
const MAX_ACME_BYTES: u64 = 4096;

pub(super) struct LocalServer {
    pub admin: Admin,
    pub webroot: Option<PathBuf>,
    pub log: Outlet,
    pub access_log: Option<Outlet>,
}

pub(super) fn check_webroot(webroot: Option<&Path>) -> Result<()> {
    if let Some(path) = webroot {
        ensure!(
            path.is_dir(),
            "--acme-webroot {}: there is no such folder",
            path.display()
        );
    }
    Ok(())
}

impl LocalServer {
    /// Serves on the current runtime. Envoy bounds the number of connections.
    pub(super) fn listen(self, socket: &Path) -> Result<()> {
        let listener = UnixListener::bind(socket);
        let listener =
            listener.with_context(|| format!("cannot listen on {}", socket.display()))?;
        let server = Arc::new(self);
        tokio::spawn(async move {
            loop {
                let Ok((stream, _)) = listener.accept().await else {
                    // Trying again at once would spin.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let server = server.clone();
                let service = service_fn(move |request: Request<_>| {
                    server.clone().answer(request.uri().clone())
                });
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
        Ok(())
    }

    async fn answer(self: Arc<Self>, target: Uri) -> Result<Response<Full<Bytes>>, Infallible> {
        let respond = move || match target.path().strip_prefix(ACME_PATH) {
            Some(token) => self.acme_answer(token),
            None => self.metrics(&target),
        };
        let response = tokio::task::spawn_blocking(respond).await.ok().flatten();
        let response =
            response.unwrap_or_else(|| text(StatusCode::NOT_FOUND, "Not found\n".into()));
        Ok(response.map(Full::from))
    }

    fn acme_answer(&self, token: &str) -> Option<Response<Vec<u8>>> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let folder = self.webroot.as_ref()?.join(ACME_PATH.trim_matches('/'));
        let path = Some(folder.join(token)).filter(|path| {
            token.bytes().all(is_allowed) && !token.starts_with('.') && path.is_file()
        })?;
        let mut answer = Vec::new();
        File::open(path)
            .ok()?
            .take(MAX_ACME_BYTES)
            .read_to_end(&mut answer)
            .ok()?;
        Some(text(StatusCode::OK, answer))
    }

    fn metrics(&self, target: &Uri) -> Option<Response<Vec<u8>>> {
        let path = METRICS_PATHS
            .into_iter()
            .find(|path| *path == target.path())?;
        let Some(answer) = self.admin.get(target.path_and_query()?.as_str()) else {
            return Some(text(
                StatusCode::SERVICE_UNAVAILABLE,
                "Envoy does not answer\n".into(),
            ));
        };
        let (head, mut body) = answer.into_parts();
        if path == "/stats/prometheus" && head.status.is_success() {
            let outlets = [
                ("log", Some(&self.log)),
                ("access_log", self.access_log.as_ref()),
            ];
            for (name, outlet) in outlets {
                let name = format!("ratewall_run_{name}_lines_dropped");
                let count = outlet.map_or(0, Outlet::dropped);
                body.extend(format!("# TYPE {name} counter\n{name}{{}} {count}\n").bytes());
            }
        }
        let mut response = text(head.status, body);
        if let Some(kind) = head.headers.get("content-type") {
            response.headers_mut().insert("content-type", kind.clone());
        }
        Some(response)
    }
}

fn text(status: StatusCode, body: Vec<u8>) -> Response<Vec<u8>> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let kind = hyper::header::HeaderValue::from_static("text/plain");
    response.headers_mut().insert("content-type", kind);
    response
}
