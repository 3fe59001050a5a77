//! How many blocks are resident and how many dirty.
//!
//! Relaxed throughout: they feed statistics and thresholds, never a decision
//! that data depends on.

use crossbeam_utils::CachePadded;

use crate::key_cache::geometry::{Geometry, Key};
use crate::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub(crate) struct Gauge {
    resident: AtomicUsize,
    most_resident: AtomicUsize,
    dirty: AtomicUsize,
}

impl Gauge {
    pub(crate) fn resident(&self) -> usize {
        self.resident.load(Relaxed)
    }

    pub(crate) fn most_resident(&self) -> usize {
        self.most_resident.load(Relaxed)
    }

    pub(crate) fn dirty(&self) -> usize {
        self.dirty.load(Relaxed)
    }

    fn add_resident(&self, change: isize) {
        let resident =
            self.resident.fetch_add(change as usize, Relaxed).wrapping_add(change as usize);
        if resident > self.most_resident() {
            self.most_resident.fetch_max(resident, Relaxed);
        }
    }
}

pub(crate) struct Gauges {
    geometry: Geometry,
    total: CachePadded<Gauge>,
    stuck: AtomicUsize,
    partitions: Box<[Gauge]>,
}

impl Gauges {
    pub(super) fn new(geometry: Geometry) -> Self {
        let partitions = (0..geometry.partitions()).map(|_| Gauge::default()).collect();
        Self { geometry, total: CachePadded::default(), stuck: AtomicUsize::new(0), partitions }
    }

    pub(crate) fn total(&self) -> &Gauge {
        &self.total
    }

    pub(crate) fn partition(&self, index: usize) -> &Gauge {
        &self.partitions[index]
    }

    /// Dirty blocks that the flusher could write.
    pub(crate) fn writable(&self) -> usize {
        self.total.dirty().saturating_sub(self.stuck.load(Relaxed))
    }

    fn partition_of(&self, key: Key) -> Option<&Gauge> {
        self.geometry.partition_of(key).map(|index| &self.partitions[index])
    }

    /// Records that a frame held `before` and now holds `after`.
    pub(super) fn replace(&self, before: Option<Key>, after: Option<Key>) {
        if before.is_some() != after.is_some() {
            self.total.add_resident(if after.is_some() { 1 } else { -1 });
        }
        for (key, change) in [(before, -1), (after, 1)] {
            if let Some(partition) = key.and_then(|key| self.partition_of(key)) {
                partition.add_resident(change);
            }
        }
    }

    pub(super) fn add_dirty(&self, key: Key, change: isize) {
        for gauge in [self.total()].into_iter().chain(self.partition_of(key)) {
            gauge.dirty.fetch_add(change as usize, Relaxed);
        }
    }

    pub(super) fn add_stuck(&self, change: isize) {
        self.stuck.fetch_add(change as usize, Relaxed);
    }
}
