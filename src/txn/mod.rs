//! Concurrently readable structures: many readers beside one writer.
//!
//! - [`Cell`]: one value, copied on write.
//! - [`Map`]: an ordered B+tree that copies only the path it changes.
//! - [`Cache`]: an ARC cache over such trees, bounded in bytes.
//!
//! Each has `read`, which takes a snapshot without waiting, and `write`, which
//! waits its turn. A writer's changes appear all at once at `commit`; dropping
//! it rolls them back. The design follows William Brown's concurrently
//! readable structures.
//!
//! ```
//! use penstock::txn::Map;
//!
//! let grants = Map::<String, u32>::new()?;
//! let before = grants.read()?;
//!
//! let mut change = grants.write()?;
//! change.insert("app".into(), 0b11)?;
//! change.commit();
//!
//! assert_eq!(before.get("app"), None);
//! assert_eq!(grants.read()?.get("app"), Some(&0b11));
//! # Ok::<(), penstock::txn::Error>(())
//! ```
//!
//! # Long-lived readers
//!
//! A reader keeps the parts of its own snapshot that have since been replaced,
//! and nothing of the generations in between: at worst one more copy of the
//! structure. [`Usage::retained_bytes`] shows the cost.

mod cache;
mod cell;
mod ledger;
#[cfg(all(test, penstock_loom))]
mod loom_models;
mod map;
mod published;
mod shared;
mod thread;
mod tree;
mod versions;
mod weigh;

pub use cache::{Cache, CacheReader, CacheStats, CacheWriter, ENTRY_OVERHEAD_BYTES};
pub use cell::{Cell, CellReader, CellWriter};
pub use map::{Map, MapReader, MapView, MapWriter};
pub use tree::Range;
pub use versions::Usage;
pub use weigh::Weigh;

/// Why an operation was refused. It changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Waiting for the write lock would deadlock.
    #[error("this thread already has a write transaction on the structure")]
    AlreadyWriting,
    /// An allocation failed.
    #[error("out of memory")]
    OutOfMemory,
}

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

/// The result of an operation on a transactional structure.
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) use shared::{Tail, try_box};

/// Property tests repeat themselves, unless `PROPTEST_RNG_SEED` says otherwise.
#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};

    let mut config = Config { cases, failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}
