//! The blocks of one geometry: their bytes, their index and their pools.
//!
//! Locks are taken in this order: a stripe, a stripe of the table before a
//! resize, a pool. Under a pool's lock a stripe may only be tried.

mod bypass;
pub(crate) mod frame;
mod index;
pub(crate) mod sectors;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use index::{Index, Stripe};

use super::geometry::{Geometry, Key};
use super::memory::{Arena, Page, Pages};
use super::pool::Pools;
use crate::host::{Host, Out, Result};
use crate::sync::atomic::AtomicBool;
use bypass::Bypasses;
use frame::{Frame, FrameId};

pub(crate) struct Table {
    pub(crate) geometry: Geometry,
    pub(crate) index: Index,
    pub(crate) pages: Pages,
    pub(crate) pools: Pools,
    pub(crate) bypasses: Bypasses,
    /// Set while a resize needs writers to clean up after themselves. Relaxed:
    /// the resize flushes what slips through behind its closed gate.
    pub(crate) draining: AtomicBool,
}

impl Table {
    pub(crate) fn allocate(
        host: &Arc<dyn Host>,
        geometry: Geometry,
        blocks: usize,
    ) -> Result<Self> {
        let mut arena = Arena::allocate(host, geometry.table_bytes(blocks))?;
        Ok(Self {
            geometry,
            pages: Pages::new(&mut arena, blocks, geometry.block_size()),
            index: Index::new(&mut arena, blocks),
            pools: Pools::new(&mut arena, geometry, blocks),
            bypasses: Bypasses::default(),
            draining: AtomicBool::new(false),
        })
    }

    pub(crate) fn blocks(&self) -> usize {
        self.index.frames.len()
    }

    #[inline]
    pub(crate) fn frame(&self, id: FrameId) -> &Frame {
        &self.index.frames[id as usize]
    }

    #[inline]
    pub(crate) fn page(&self, id: FrameId) -> Page<'_> {
        self.pages.get(id as usize)
    }

    /// The hit: no lock, no read-modify-write, and no store to shared memory
    /// once the block's frequency has saturated.
    #[inline(always)]
    pub(crate) fn try_hit(&self, key: Key, bytes: &Range<usize>, out: Out<'_>) -> bool {
        let Some((id, frame)) = self.index.guess(key) else { return false };
        let hit = frame.try_read(key, bytes, self.page(id), out);
        if hit {
            frame.frequency.touch();
        }
        hit
    }

    /// Returns a frame of the stripe's key to its pool, linked or not.
    pub(crate) fn free(&self, stripe: &Stripe<'_>, id: FrameId) {
        if self.frame(id).has(frame::LINKED) {
            stripe.unlink(id);
        }
        self.pools.lock_for(&self.index, id).free(id);
        stripe.wake_waiters();
    }
}
