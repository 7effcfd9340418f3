//! The signals that this program answers. None of them ends it at once.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::signal::unix::{SignalKind, signal};

#[derive(Clone)]
pub(super) struct Signals {
    stops: Arc<AtomicUsize>,
    reloads: Arc<AtomicUsize>,
}

impl Signals {
    /// Starts counting them, on the current runtime.
    pub(super) fn listen() -> io::Result<Signals> {
        // A limit on the size of files must fail a write, as a full disk does, and no more.
        count([SignalKind::from_raw(libc::SIGXFSZ)])?;
        Ok(Signals {
            stops: count([
                SignalKind::interrupt(),
                SignalKind::terminate(),
                SignalKind::quit(),
            ])?,
            // Scripts that rotate nginx's logs send SIGUSR1.
            reloads: count([SignalKind::hangup(), SignalKind::user_defined1()])?,
        })
    }

    /// How many signals have asked for a stop so far.
    pub(super) fn stops(&self) -> usize {
        self.stops.load(Ordering::Relaxed)
    }

    /// Whether one has asked, since the last call, that all files be opened again.
    pub(super) fn take_reload(&self) -> bool {
        self.reloads.swap(0, Ordering::Relaxed) > 0
    }
}

fn count(kinds: impl IntoIterator<Item = SignalKind>) -> io::Result<Arc<AtomicUsize>> {
    let received = Arc::new(AtomicUsize::new(0));
    for kind in kinds {
        let (mut signals, received) = (signal(kind)?, received.clone());
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                received.fetch_add(1, Ordering::Relaxed);
            }
        });
    }
    Ok(received)
}
