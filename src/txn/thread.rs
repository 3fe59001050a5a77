//! Tells threads apart, and spreads them over cache lines.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::sync::thread_local;

/// Copies of each structure that readers write to. Models use one, so that a
/// schedule replays whatever numbers its threads draw.
pub(super) const STRIPES: usize = if cfg!(any(penstock_loom, penstock_shuttle)) { 1 } else { 32 };

static NEXT_ID: AtomicU64 = AtomicU64::new(1);

thread_local! {
    // Relaxed: only uniqueness matters.
    static ID: u64 = NEXT_ID.fetch_add(1, Relaxed);
}

/// Never zero and never reused.
#[inline]
pub(super) fn id() -> u64 {
    ID.with(|id| *id)
}

#[inline]
#[allow(clippy::modulo_one, reason = "models have one stripe")]
pub(super) fn stripe() -> usize {
    id() as usize % STRIPES
}
