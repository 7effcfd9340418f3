//! The limits on input and on evaluation. `docs/convert.md` states them.

use std::time::Duration;

/// The size of one file of HCL.
pub(super) const MAX_FILE_BYTES: usize = 4 << 20;
/// The size of all the files that one conversion reads.
pub(super) const MAX_TOTAL_BYTES: usize = 64 << 20;
/// Levels of blocks, brackets and strings in a file, and of collections in a value.
pub(super) const MAX_NESTING: usize = 64;
/// Modules that call modules.
pub(super) const MAX_MODULE_DEPTH: usize = 16;
/// Expressions under evaluation at once, which a long chain of references adds to.
pub(super) const MAX_EVALUATION_DEPTH: usize = 1000;
/// Instances of resources and modules, after `count` and `for_each`.
pub(super) const MAX_INSTANCES: usize = 10_000;
/// The elements of one value, at all its levels.
pub(super) const MAX_ELEMENTS: usize = 1_000_000;
/// How much of a string counts as one element.
pub(super) const BYTES_PER_ELEMENT: usize = 16;
/// Steps of evaluation. A step is one expression, or a few elements that a function reads or makes.
pub(super) const MAX_STEPS: usize = 2_000_000;
/// Bounds the work that steps do not measure well, such as matching regular expressions.
pub(super) const MAX_TIME: Duration = Duration::from_secs(30);
/// The parts of the type of a null or an empty collection. A larger type is treated as not known.
pub(super) const MAX_TYPE_PARTS: usize = 20_000;
