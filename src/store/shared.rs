//! What the store asks of its host: shared data, one queue, and randomness.

/// A host call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unavailable;

/// A value in shared data, with its compare-and-swap token.
#[derive(Default)]
pub struct Entry {
    /// Empty if the key is absent.
    pub value: Vec<u8>,
    /// `None` if the key is absent.
    pub version: Option<u32>,
}

/// The data that all workers of one proxy share. Keys can be neither deleted nor listed.
pub trait Shared {
    /// Reads a value.
    fn get(&self, key: &str) -> Result<Entry, Unavailable>;
    /// Writes a value. Returns false, and writes nothing, if the key has changed since the `get` that gave `version`.
    fn swap(&self, key: &str, value: &[u8], version: Option<u32>) -> Result<bool, Unavailable>;
    /// Appends a message to the queue.
    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable>;
    /// Takes the oldest message from the queue.
    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable>;
    /// Fills the buffer with random bytes, which in a proxy are fit for secrets.
    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable>;
}

/// How often a compare-and-swap is tried. One fails only because another worker's succeeded, so this
/// many failures in a row do not happen by chance.
pub(super) const MAX_ATTEMPTS: usize = 256;

impl dyn Shared + '_ {
    /// Replaces a value by what `change` makes of it, unless that is `None`. Returns the value that
    /// is stored afterwards.
    pub(crate) fn update(
        &self,
        key: &str,
        mut change: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Vec<u8>, Unavailable> {
        for _ in 0..MAX_ATTEMPTS {
            let entry = self.get(key)?;
            match change(&entry.value) {
                None => return Ok(entry.value),
                Some(value) if self.swap(key, &value, entry.version)? => return Ok(value),
                Some(_) => {}
            }
        }
        Err(Unavailable)
    }

    pub(crate) fn random_number(&self) -> Result<u64, Unavailable> {
        let mut drawn = [0; 8];
        self.fill_random(&mut drawn)?;
        Ok(u64::from_le_bytes(drawn))
    }

    /// Random bytes that every worker agrees on: the first to ask draws them.
    pub(crate) fn agreed_random<const N: usize>(&self, key: &str) -> Result<[u8; N], Unavailable> {
        let mut drawn = [0; N];
        self.fill_random(&mut drawn)?;
        let value = self.update(key, |value| (value.len() != N).then(|| drawn.to_vec()))?;
        value.try_into().map_err(|_| Unavailable)
    }
}
