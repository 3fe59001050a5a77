//! The bounded queue from readers to whoever next holds the write lock.
//!
//! Each stripe is a pair of bounded vectors behind a lock that is only ever
//! tried, so neither side waits. What finds no room is dropped, which costs
//! recency or a later miss but never correctness.
//!
//! `waiting` and `bytes` are Relaxed: the stripes' locks order the contents,
//! and a stripe's bit changes only under its lock.

use std::{array, mem};

use crossbeam_utils::CachePadded;

use super::item::{Hit, Item};
use crate::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use crate::sync::{Mutex, MutexGuard};
use crate::txn::thread::{self, STRIPES};

const HITS_PER_STRIPE: usize = 1024;
const LOADS_PER_STRIPE: usize = 256;
const _: () = assert!(STRIPES <= u32::BITS as usize);

pub(super) struct Batch<K, V> {
    pub(super) hits: Vec<Hit>,
    /// Each with the generation of the reader that loaded it.
    pub(super) loads: Vec<(Item<K, V>, u64)>,
}

impl<K, V> Default for Batch<K, V> {
    fn default() -> Self {
        Self { hits: Vec::new(), loads: Vec::new() }
    }
}

/// Adds to `held`, up to a stripe's bound. Returns how many were dropped.
pub(super) fn hold_hits(held: &mut Vec<Hit>, hits: impl ExactSizeIterator<Item = Hit>) -> usize {
    let offered = hits.len();
    let taken = offered.min(HITS_PER_STRIPE - held.len());
    if held.try_reserve(taken).is_err() {
        return offered;
    }
    held.extend(hits.take(taken));
    offered - taken
}

pub(super) struct Offers<K, V> {
    stripes: [CachePadded<Mutex<Batch<K, V>>>; STRIPES],
    /// A bit for each stripe that holds something.
    waiting: CachePadded<AtomicU32>,
    /// The cost of all queued loads.
    bytes: AtomicUsize,
}

impl<K, V> Offers<K, V> {
    pub(super) fn new() -> Self {
        Self {
            stripes: array::from_fn(|_| CachePadded::new(Mutex::new(Batch::default()))),
            waiting: CachePadded::new(AtomicU32::new(0)),
            bytes: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.waiting.load(Relaxed) == 0
    }

    /// Returns how many were dropped.
    pub(super) fn push_hits(&self, hits: impl ExactSizeIterator<Item = Hit>) -> usize {
        let Some(mut batch) = self.open_stripe() else { return hits.len() };
        hold_hits(&mut batch.hits, hits)
    }

    /// Keeps the cost of the whole queue within `max_bytes`. Returns how many
    /// were dropped.
    pub(super) fn push_loads(
        &self,
        loads: &[Item<K, V>],
        generation: u64,
        max_bytes: usize,
    ) -> usize {
        let Some(mut batch) = self.open_stripe() else { return loads.len() };
        let before = batch.loads.len();
        for item in loads {
            if batch.loads.len() == LOADS_PER_STRIPE || batch.loads.try_reserve(1).is_err() {
                break;
            }
            let add = |bytes: usize| Some(bytes + item.cost()).filter(|&sum| sum <= max_bytes);
            if self.bytes.fetch_update(Relaxed, Relaxed, add).is_ok() {
                batch.loads.push((item.clone(), generation));
            }
        }
        loads.len() - (batch.loads.len() - before)
    }

    /// This thread's stripe, or the next if that is busy, marked as waiting.
    #[allow(clippy::modulo_one, reason = "models have one stripe")]
    fn open_stripe(&self) -> Option<MutexGuard<'_, Batch<K, V>>> {
        let own = thread::stripe();
        [own, (own + 1) % STRIPES].into_iter().find_map(|stripe| {
            let batch = self.stripes[stripe].try_lock()?;
            if self.waiting.load(Relaxed) & 1 << stripe == 0 {
                self.waiting.fetch_or(1 << stripe, Relaxed);
            }
            Some(batch)
        })
    }

    /// Empties each stripe at most once, so that the caller's work is bounded.
    pub(super) fn drain(&self) -> impl Iterator<Item = Batch<K, V>> {
        let waiting = self.waiting.load(Relaxed);
        (0..STRIPES).filter(move |stripe| waiting & 1 << stripe != 0).filter_map(|stripe| {
            let mut held = self.stripes[stripe].try_lock()?;
            self.waiting.fetch_and(!(1 << stripe), Relaxed);
            let batch = mem::take(&mut *held);
            drop(held);
            self.bytes.fetch_sub(batch.loads.iter().map(|(item, _)| item.cost()).sum(), Relaxed);
            Some(batch)
        })
    }
}
