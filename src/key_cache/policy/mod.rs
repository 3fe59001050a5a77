//! Which block to keep and which to evict.
//!
//! A hit only marks its frame; blocks move between a pool's queues at a miss,
//! under that pool's lock.
//!
//! ```text
//! miss --> window --> probation --used--> protected (a clock)
//!   |         '-----> scan -------used-----^  ^
//!   '--------- back soon after its eviction --'
//! ```
//!
//! - The **window** holds the newest blocks and forgets their hits, since a
//!   burst of references is one use (the correlated references of 2Q, by
//!   Johnson and Shasha).
//! - **Probation** evicts blocks that are not used again and leaves ghosts of
//!   them, as in S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi). Ghosts that return
//!   adapt its length, as in ARC (Megiddo and Modha).
//! - **Scan** holds blocks of long sequential runs, which go first, as in
//!   dm-writeboost. While such blocks do get reused they take probation instead.
//! - **Protected** admits a returning block if it was away briefly, or for much
//!   less time than the next victim has waited, after LIRS (Jiang and Zhang).
//!   While frames are free it admits any block.
//!
//! `division_limit` is the most that window and probation may take, in percent
//! of half the cache. `age_threshold` weighs a returning block's absence: at 600
//! it counts double, so protected blocks keep their place for longer.

mod balance;
mod ghosts;
mod history;

mod queues;
mod runs;
#[cfg(all(test, not(any(penstock_loom, penstock_shuttle))))]
mod tests;

pub(crate) use history::History;
pub(crate) use queues::Queues;

use crate::sync::atomic::{AtomicU8, Ordering::Relaxed};
use ghosts::{Origin, Ticks};
use runs::Run;

/// The highest value of a [`Frequency`].
pub(crate) const MAX_FREQUENCY: u8 = 3;

/// Recent hits on a frame. Relaxed and lossy: it only steers eviction.
#[derive(Default)]
pub(crate) struct Frequency(AtomicU8);

impl Frequency {
    #[inline]
    pub(crate) fn touch(&self) {
        let seen = self.get();
        if seen < MAX_FREQUENCY {
            self.set(seen + 1);
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> u8 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u8) {
        self.0.store(value, Relaxed);
    }
}

/// Why a block is entering the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Read,
    Write,
    /// Preloaded, or known to be hot: it skips probation.
    Wanted,
    /// Carried over by a resize, and still on probation.
    Carried,
}

/// What decides the queue that a block enters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Probation,
    Protected,
    /// The pool decides, from this evidence.
    Missed {
        run: Run,
        /// The queue that would have had the block if it were slightly longer.
        near_miss: Option<Origin>,
        /// The weighted time since the block was evicted unproven.
        absence: Option<Ticks>,
    },
}

impl Admission {
    /// Whether the block extends a run that is past the scan threshold.
    pub(crate) fn is_scan(self) -> bool {
        matches!(self, Self::Missed { run, .. } if run.is_long)
    }
}
