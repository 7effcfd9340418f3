//! nginx can only set a gauge, and traps on adding to one, so running totals are in shared data.
//! A reload erases them there together with the parts that they are the sum of.

use crate::host::shared_data::SharedData;
use crate::store::{Shared, Unavailable};

/// nginx traps on a name past 256 bytes, with its own prefix and the module's name counted.
pub(in crate::host) const LONGEST_NAME: usize = 220;

/// Adds to a total, and returns the result.
pub(in crate::host) fn add_to_total(name: &str, by: i64) -> Result<u64, Unavailable> {
    let number = |bytes: &[u8]| bytes.try_into().map_or(0, u64::from_le_bytes);
    let shared: &dyn Shared = &SharedData::with_queue(String::new());
    let total = shared.update(&format!("ratewall/1/total/{name}"), |total| {
        (by != 0).then(|| number(total).wrapping_add_signed(by).to_le_bytes().into())
    })?;
    Ok(number(&total))
}
