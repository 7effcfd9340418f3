//! Runs work that recurses, within the limits on nesting, on a stack that is large enough.

use anyhow::Result;

/// Enough in a build without optimisation too. Only the pages that are used take memory.
const STACK_BYTES: usize = 128 << 20;

pub(crate) fn with_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, work)?;
        Ok(thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
