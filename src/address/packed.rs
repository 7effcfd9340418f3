//! The tables that `ratewall pack` put in this module.
//!
//! `pack` adds them as a passive data segment, finds [`SLOT`] by its magic, and replaces the body of the function
//! that it points to with one that copies the segment. So the tables lie in memory that the allocator gave us,
//! whatever that assumes about the heap, and the scheme needs no export, name or relocation to survive the build.

use std::hint::black_box;
use std::sync::OnceLock;

use super::{SLOT_MAGIC, SLOT_VERSION};

#[repr(C)]
struct Slot {
    magic: [u8; 16],
    /// Copies the first `length` bytes of the tables to `buffer`, and returns their whole length.
    copy: extern "C" fn(buffer: *mut u8, length: usize) -> usize,
    version: [u8; 4],
}

#[used]
static SLOT: Slot = Slot {
    magic: *SLOT_MAGIC,
    copy: copy_nothing,
    version: *SLOT_VERSION,
};

extern "C" fn copy_nothing(buffer: *mut u8, length: usize) -> usize {
    // An optimiser merges equal functions, and this one must be no other's.
    black_box((buffer, length, 0x7261_7465_7761_6c6c_u64));
    0
}

/// Empty if the module was not packed. The first call in a VM makes its one copy.
pub(crate) fn packed() -> &'static [u8] {
    static TABLES: OnceLock<Vec<u8>> = OnceLock::new();
    TABLES.get_or_init(|| {
        // SAFETY: SLOT is an initialised static. The read is volatile so that the compiler cannot know the function.
        #[allow(unsafe_code)]
        let Slot { copy, .. } = unsafe { std::ptr::read_volatile(&raw const SLOT) };
        let mut tables = vec![0; copy(std::ptr::null_mut(), 0)];
        copy(tables.as_mut_ptr(), tables.len());
        tables
    })
}
