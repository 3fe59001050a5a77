//! Which block to keep and which to evict.
//!
//! This is S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi). A hit only marks its
//! frame; all movement between queues happens at a miss, under a pool's lock.

mod history;

pub(crate) use history::History;

use super::geometry::Key;
use super::list::{Link, Linked, List};
use super::memory::{Arena, Carved};
use super::settings::{Setting, Settings};
use crate::sync::atomic::{AtomicU8, Ordering::Relaxed};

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

/// The queue that a block enters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Admission {
    /// Part of a long sequential run: first to go.
    Scan,
    #[default]
    Probation,
    Protected,
}

#[derive(Clone, Copy, Default)]
struct Node {
    link: Link,
    queue: Admission,
}

impl Linked for Node {
    fn link(&mut self) -> &mut Link {
        &mut self.link
    }
}

/// The queues of one pool, over its slots.
pub(crate) struct Queues {
    nodes: Carved<Node>,
    lists: [List; 3],
}

impl Queues {
    pub(crate) fn new(arena: &mut Arena, slots: usize) -> Self {
        Self { nodes: arena.carve(slots), lists: Default::default() }
    }

    pub(crate) fn contains(&self, slot: u32) -> bool {
        self.nodes[slot as usize].link.is_linked()
    }

    pub(crate) fn is_protected(&self, slot: u32) -> bool {
        self.contains(slot) && self.nodes[slot as usize].queue == Admission::Protected
    }

    pub(crate) fn admit(&mut self, slot: u32, admission: Admission) {
        self.nodes[slot as usize].queue = admission;
        self.lists[admission as usize].push_back(&mut self.nodes, slot);
    }

    /// Forgets a slot whose block is gone for a reason other than eviction.
    pub(crate) fn remove(&mut self, slot: u32) {
        self.lists[self.nodes[slot as usize].queue as usize].remove(&mut self.nodes, slot);
    }

    /// The slot to evict next, which stays queued until `evict` or `spare`.
    pub(crate) fn victim<'a>(
        &mut self,
        settings: &Settings,
        frequency: impl Fn(u32) -> &'a Frequency,
    ) -> Option<u32> {
        let cells = self.nodes.len() * settings.get(Setting::DivisionLimit) as usize / 1000;
        // Concurrent hits could otherwise keep the clock hand going for ever.
        let mut chances = self.nodes.len() * usize::from(MAX_FREQUENCY + 1);
        loop {
            let [scan, probation, protected] = self.lists;
            let young = scan.front().or(probation.front());
            let slot = if scan.len() > 0 || probation.len() > cells {
                young
            } else {
                protected.front().or(young)
            }?;
            let hits = frequency(slot).get();
            if hits == 0 || chances == 0 {
                return Some(slot);
            }
            chances -= 1;
            frequency(slot).set(hits - 1);
            self.remove(slot);
            self.admit(slot, Admission::Protected);
        }
    }

    /// Passes over a victim that cannot be evicted now. Repeated calls must
    /// bring every other queued slot forward.
    pub(crate) fn spare(&mut self, slot: u32) {
        let next = match self.nodes[slot as usize].queue {
            Admission::Scan => Admission::Probation,
            _ => Admission::Protected,
        };
        self.remove(slot);
        self.admit(slot, next);
    }

    /// Takes the victim, which held `key`, out of the queues.
    pub(crate) fn evict(&mut self, slot: u32, key: Key, history: &History) {
        if self.nodes[slot as usize].queue == Admission::Probation {
            history.remember(key);
        }
        self.remove(slot);
    }
}
