//! Writes out, or drops, all that a table holds of one file.

use super::{Access, Purpose};
use crate::host::{Fd, Result};
use crate::key_cache::geometry::Key;
use crate::key_cache::table::frame::{FrameId, LINKED};
use crate::sync::weakened;

fn try_extend<T>(vector: &mut Vec<T>, items: impl Iterator<Item = T>) -> Result<()> {
    for item in items {
        vector.try_reserve(1)?;
        vector.push(item);
    }
    Ok(())
}

impl Access<'_> {
    /// Writes the blocks of `fd` that are dirty now, in file order, and waits
    /// for those that others are writing.
    pub(crate) fn write_out(self, fd: Fd, purpose: Purpose) -> Result<()> {
        let pools = &self.table.pools;
        let mut blocks = Vec::new();
        for number in pools.with_dirty(0) {
            try_extend(
                &mut blocks,
                pools
                    .lock(&self.table.index, number)
                    .dirty_frames(fd)
                    .map(|frame| frame.key().block),
            )?;
        }
        blocks.sort_unstable();
        self.write_back(fd, blocks.iter().copied(), purpose)
    }

    /// Adds every file that has dirty blocks, some more than once.
    pub(crate) fn list_dirty_files(self, files: &mut Vec<Fd>) -> Result<()> {
        let pools = &self.table.pools;
        pools.with_dirty(0).try_for_each(|number| {
            try_extend(files, pools.lock(&self.table.index, number).dirty_files())
        })
    }

    /// Drops every block of `fd`, whatever fails, and waits for its I/O in flight.
    /// With `save`, a block that is dirty is written first.
    pub(crate) fn purge(self, fd: Fd, save: bool) -> Result<()> {
        // The old table first, so that no block slips from it behind our sweep.
        if let Some(table) =
            self.predecessor.filter(|_| !weakened("a release purges the old table"))
        {
            Self { table, predecessor: None, ..self }.purge(fd, false)?;
        }
        let mut from = 0;
        while let Some(key) = self.table.bypasses.next_of(fd, from) {
            let mut stripe = self.table.index.lock(key);
            while self.table.bypasses.contains(&stripe) {
                stripe.wait();
            }
            from = key.block + 1;
        }
        let mut result = Ok(());
        let mut frames = Vec::new();
        for number in 0..self.table.pools.count() {
            let pool = || self.table.pools.lock(&self.table.index, number);
            // A list made beforehand keeps readers that refill the file from
            // holding us here. Without memory for one, we take that risk.
            let listed = try_extend(&mut frames, pool().frames_of(fd)).is_ok();
            let unlisted =
                std::iter::from_fn(|| if listed { None } else { pool().frames_of(fd).next() });
            for (id, key) in frames.drain(..).chain(unlisted) {
                result = result.and(self.drop_frame(id, key, save));
            }
        }
        result
    }

    fn drop_frame(self, id: FrameId, key: Key, mut save: bool) -> Result<()> {
        let (table, mut result) = (self.table, Ok(()));
        let frame = table.frame(id);
        let mut stripe = table.index.lock(key);
        while table.pools.lock_for(&table.index, id).holds(id, key) {
            if !frame.is_idle() {
                if weakened("a release waits for I/O") && frame.has(LINKED) {
                    break;
                }
                stripe.wait();
            } else if save && frame.dirty() != 0 {
                drop(stripe);
                result = self.write_back(key.fd, [key.block].into_iter(), Purpose::Flush);
                save = result.is_ok();
                stripe = table.index.lock(key);
            } else {
                table.free(&stripe, id);
                break;
            }
        }
        result
    }
}
