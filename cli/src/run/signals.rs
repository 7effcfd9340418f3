//! The signals that ask this program to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, thread};

use tokio::signal::unix::{SignalKind, signal};

/// Counts SIGINT and SIGTERM, which no longer end the program.
pub(super) struct Signals(Arc<AtomicUsize>);

impl Signals {
    /// Starts counting, on a thread of its own.
    pub(super) fn listen() -> io::Result<Signals> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        let received = Arc::new(AtomicUsize::new(0));
        for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
            let _context = runtime.enter();
            let (mut signals, received) = (signal(kind)?, received.clone());
            runtime.spawn(async move {
                while signals.recv().await.is_some() {
                    received.fetch_add(1, Ordering::Relaxed);
                }
            });
        }
        thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
        Ok(Signals(received))
    }

    /// How many signals have arrived so far.
    pub(super) fn received(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}
