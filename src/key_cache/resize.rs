//! Replaces a cache's table while it is in use.
//!
//! 1. Allocate the new table, and write out the old while calls go on.
//! 2. Make writers clean up after themselves, and write out again.
//! 3. Close the gate to everything but hits, write what little is left, and
//!    publish the new table. A failure up to here changes nothing.
//! 4. If the contents are kept, move the blocks over one by one, giving the old
//!    pages back to the kernel on the way.
//!
//! # Invariants
//!
//! 1. At the switch no I/O is in flight and no block is dirty, so direct I/O
//!    and the new table's first fills meet an up-to-date file.
//! 2. From then on the old table only loses blocks. Whoever claims a key in the
//!    new table first takes it out of the old, so no stale copy is left there.
//! 3. A hit that is still in the old table began before the switch, and so may
//!    return what was current then.

use std::sync::Arc;

use super::access::{Access, Purpose};
use super::geometry::{Geometry, Key};
use super::policy::{MAX_FREQUENCY, Reason};
use super::shared::{Shared, State};
use super::table::Table;
use super::table::frame::FrameId;
use crate::host::Result;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::weakened;

/// Old pages are given back this much at a time: one huge page.
const DISCARD_BYTES: usize = 2 << 20;
/// New pages are committed this far ahead of their use.
const POPULATE_BYTES: usize = 16 << 20;
const HEAT_LEVELS: usize = 2 * (MAX_FREQUENCY as usize + 1);

/// What becomes of the blocks in the old table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    /// As many as fit, hottest first, if the block size stays.
    Keep,
    /// Written, then dropped.
    Empty,
    /// Dropped, dirty or not.
    Abandon,
}

impl Shared {
    /// The caller keeps other resizes out. `table` is `None` to disable.
    pub(crate) fn switch(
        self: &Arc<Self>,
        geometry: Geometry,
        table: Option<Table>,
        contents: Contents,
    ) -> Result<()> {
        let table = table.map(Arc::new);
        let old = self.state.peek(|state, _| state.table.clone());
        let predecessor = old.clone().filter(|old| {
            contents == Contents::Keep
                && table.is_some()
                && old.geometry.block_size() == geometry.block_size()
        });
        let mut populated = 0;
        if let (Some(old), Some(new)) = (&predecessor, &table) {
            populate_ahead(old, new, &mut populated);
        }
        let saved = old.as_ref().filter(|_| contents != Contents::Abandon);
        let closed = match saved {
            None => self.state.close(),
            Some(old) => {
                self.write_out_all(Purpose::Flush, false)?;
                old.draining.store(true, Relaxed);
                let closed = self.write_out_all(Purpose::Flush, false).and_then(|()| {
                    let closed = self.state.close();
                    self.write_out_behind_gate().map(|()| closed)
                });
                old.draining.store(false, Relaxed);
                closed?
            }
        };
        drop(old);
        self.reset_counters(geometry.partitions());
        self.state.replace(
            State { geometry, table: table.clone(), predecessor: predecessor.clone() },
            || drop(closed),
        );
        if let (Some(old), Some(new)) = (predecessor, &table) {
            self.carry_blocks(&old, new, populated);
            drop(old);
            self.state.replace(State { geometry, table, predecessor: None }, || ());
        }
        Ok(())
    }

    fn write_out_behind_gate(self: &Arc<Self>) -> Result<()> {
        self.state.peek(|state, caller| {
            let access = Access::new(self, state, caller)
                .filter(|_| !weakened("the last flush of a resize"));
            let Some(access) = access else { return Ok(()) };
            let mut files = Vec::new();
            access.list_dirty_files(&mut files)?;
            files.into_iter().try_for_each(|fd| access.write_out(fd, Purpose::Flush))
        })
    }

    /// Goes in frame order, not by heat, so that old memory is freed as fast as
    /// new is used.
    fn carry_blocks(self: &Arc<Self>, old: &Table, new: &Table, mut populated: usize) {
        let room = new.blocks();
        let ids = 0..old.blocks() as FrameId;
        let mut quotas = [usize::MAX; HEAT_LEVELS];
        if old.pools.gauges.total().resident() > room {
            quotas.fill(0);
            ids.clone()
                .filter_map(|id| resident(old, id))
                .for_each(|block| quotas[block.heat()] += 1);
            let mut left = room;
            for quota in quotas.iter_mut().rev() {
                *quota = left.min(*quota);
                left -= *quota;
            }
        }
        let coldest_kept = quotas.iter().position(|quota| *quota > 0).unwrap_or(0);
        let step = DISCARD_BYTES / old.geometry.block_size();
        for id in ids {
            if let Some(block) = resident(old, id) {
                if let Some(left) = quotas[block.heat()].checked_sub(1) {
                    quotas[block.heat()] = left;
                    let reason = if block.protected { Reason::Wanted } else { Reason::Carried };
                    // A block that cannot move is only a miss to come.
                    let _ = self.enter(|access| {
                        access.carry_over(block.key, reason, block.heat() > coldest_kept)
                    });
                }
                let stripe = old.index.lock(block.key);
                stripe.find().inspect(|(id, _)| old.free(&stripe, *id));
            }
            let done = id as usize + 1;
            if done.is_multiple_of(step) {
                // Overlaps the step before, for the page that straddles the two.
                old.pages.discard(done.saturating_sub(2 * step)..done);
                populate_ahead(old, new, &mut populated);
            }
        }
    }
}

/// Frames are first used in order. Faulting in a huge page takes up to
/// milliseconds, which the resize should spend and not a reader.
fn populate_ahead(old: &Table, new: &Table, populated: &mut usize) {
    let resident = |table: &Table| table.pools.gauges.total().resident();
    let wanted = resident(new) + resident(old).min(POPULATE_BYTES / new.geometry.block_size());
    new.pages.populate(*populated..wanted);
    *populated = wanted.max(*populated);
}

struct Resident {
    key: Key,
    frequency: u8,
    protected: bool,
}

impl Resident {
    fn heat(&self) -> usize {
        2 * usize::from(self.frequency) + usize::from(self.protected)
    }
}

fn resident(table: &Table, id: FrameId) -> Option<Resident> {
    let pool = table.pools.lock_for(&table.index, id);
    Some(Resident {
        key: pool.key_of(id)?,
        frequency: table.frame(id).frequency.get(),
        protected: pool.is_protected(id),
    })
}
