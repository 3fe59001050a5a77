//! Everything but the hit: the calls that lock, change frames or do I/O.
//!
//! # Invariants
//!
//! 1. A byte that a frame knows is the newest value of that byte. A byte that no
//!    frame knows is newest in the file.
//! 2. A frame leaves the index only when it is idle and clean, when a write
//!    cancels its first fill, or when a releasing flush drops it.
//! 3. File I/O for a block happens with no lock held, under that frame's
//!    `FILLING` or `WRITING` flag or a bypass. So one thread at a time reads a
//!    block and one at a time writes it, and older bytes never overtake newer.
//! 4. A thread that holds `WRITING` or `FILLING` never waits for those flags.
//!
//! The shuttle models in `shuttle_models` check these through the public API.

mod fill;
mod flush;
mod preload;
mod read;
mod write;
mod write_back;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use preload::Preload;
pub(crate) use write_back::Purpose;

use super::counters::{Caller, Event};
use super::geometry::Key;
use super::policy::Reason;
use super::pool::{Request, Supply};
use super::shared::{Shared, State};
use super::table::frame::FrameId;
use super::table::sectors::widened;
use super::table::{Stripe, Table};
use crate::host::{Out, Partial, Result, pread_full, pwrite_all};
use crate::sync::weakened;

/// Dirty victims that one miss writes before it bypasses the cache instead.
const MOST_CLEANINGS: usize = 16;

/// One thread's use of one table.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    shared: &'a Arc<Shared>,
    pub(crate) table: &'a Table,
    predecessor: Option<&'a Table>,
    pub(crate) caller: &'a Caller,
}

/// How a key's frame was come by. The key's stripe is locked in every case.
pub(crate) enum Claim {
    /// It was resident, perhaps only in part.
    Found(FrameId),
    /// Newly linked and empty: fill it or free it before letting go of the lock.
    Fresh(FrameId),
    /// Every frame is busy, or dirty and unwritable.
    NoFrame,
}

/// What a claim is for.
#[derive(Clone, Copy)]
pub(crate) struct Want<'a> {
    reason: Reason,
    /// Set when no read of the file will reveal a closed descriptor.
    doubt_descriptor: bool,
    spares: &'a dyn Fn(Key) -> bool,
}

impl Want<'_> {
    fn new(reason: Reason) -> Self {
        Self { reason, doubt_descriptor: false, spares: &|_| false }
    }

    fn without_reading(reason: Reason) -> Self {
        Self { doubt_descriptor: true, ..Self::new(reason) }
    }
}

impl<'a> Access<'a> {
    pub(crate) fn new(
        shared: &'a Arc<Shared>,
        state: &'a State,
        caller: &'a Caller,
    ) -> Option<Self> {
        Some(Self {
            shared,
            table: state.table.as_deref()?,
            predecessor: state.predecessor.as_deref(),
            caller,
        })
    }

    fn count(self, event: Event, key: Key) {
        self.caller.count(event, self.table.geometry.partition_of(key));
    }

    fn block_size(self) -> usize {
        self.table.geometry.block_size()
    }

    /// Locks `key` and finds or makes its frame.
    #[inline]
    fn claim(self, key: Key, want: Want<'_>) -> Result<(Stripe<'a>, Claim)> {
        if self.table.index.guess(key).is_some() {
            let stripe = self.table.index.lock(key);
            if let Some((id, _)) = stripe.find() {
                return Ok((stripe, Claim::Found(id)));
            }
        }
        self.claim_absent(key, want)
    }

    fn claim_absent(self, key: Key, want: Want<'_>) -> Result<(Stripe<'a>, Claim)> {
        let reserved = self.reserve(key, want)?;
        let mut stripe = self.table.index.lock(key);
        while self.table.bypasses.contains(&stripe) && !weakened("fill waits for bypass") {
            stripe.wait();
        }
        if let Some((id, _)) = stripe.find() {
            reserved.inspect(|unneeded| self.table.free(&stripe, *unneeded));
            return Ok((stripe, Claim::Found(id)));
        }
        if let Some(id) = reserved {
            stripe.link(id);
            stripe.wake_waiters();
        }
        let claim = match (reserved, self.inherit(key, reserved)) {
            (Some(id), true) => Claim::Found(id),
            (Some(id), false) => Claim::Fresh(id),
            (None, _) => Claim::NoFrame,
        };
        Ok((stripe, claim))
    }

    fn reserve(self, key: Key, want: Want<'_>) -> Result<Option<FrameId>> {
        let (pools, settings) = (&self.table.pools, &self.shared.settings);
        pools.history.prefetch(key);
        self.table.index.prefetch(key);
        let mut request = Request {
            key,
            reason: want.reason,
            settings,
            doubt_descriptor: want.doubt_descriptor,
            flusher_runs: self.shared.flusher.runs(settings),
            spares: want.spares,
            wants_flusher: false,
        };
        let start = self.caller.next_pool();
        for _ in 0..=MOST_CLEANINGS {
            let supply = pools.supply(&self.table.index, start, &mut request);
            if std::mem::take(&mut request.wants_flusher) {
                self.shared.flusher.kick();
            }
            match supply {
                Supply::Reserved { id, evicted, in_scan } => {
                    self.caller.add(Event::Evictions, evicted.into());
                    self.caller.add(Event::ScanBlocks, in_scan.into());
                    return Ok(Some(id));
                }
                Supply::CleanFirst(victim) => {
                    self.caller.add(Event::Stalls, 1);
                    self.write_around(victim, Purpose::Eviction);
                }
                Supply::UnknownFile => {
                    self.shared.host.check_descriptor(key.fd)?;
                    request.doubt_descriptor = false;
                }
                Supply::Nothing => break,
            }
        }
        if request.doubt_descriptor {
            self.shared.host.check_descriptor(key.fd)?;
        }
        Ok(None)
    }

    /// Takes `key` out of the table before a resize, into `heir` if there is
    /// one, and says whether it was there. Needs the key's stripe lock.
    fn inherit(self, key: Key, heir: Option<FrameId>) -> bool {
        let Some(old) = self.predecessor else { return false };
        let stripe = old.index.lock(key);
        let Some((id, frame)) = stripe.find() else { return false };
        if let Some(heir) = heir {
            self.table.frame(heir).frequency.set(frame.frequency.get());
            self.table.frame(heir).change(|_| {
                self.table.page(heir).copy_from(old.page(id));
                frame.known()
            });
        }
        old.free(&stripe, id);
        true
    }

    /// Moves one block over from the table before a resize, if it is still there.
    pub(crate) fn carry_over(self, key: Key, reason: Reason, may_evict: bool) -> Result<()> {
        if may_evict || self.table.pools.gauges.total().resident() < self.table.blocks() {
            let (stripe, claim) = self.claim(key, Want::new(reason))?;
            if let Claim::Fresh(id) = claim {
                self.table.free(&stripe, id);
            }
        }
        Ok(())
    }

    /// Runs direct I/O for a key that has no frame, keeping others off the block.
    fn bypass(self, stripe: Stripe<'_>, transfer: impl FnOnce() -> Result<()>) -> Result<()> {
        let key = stripe.key();
        self.table.bypasses.add(&stripe)?;
        drop(stripe);
        self.caller.add(Event::Bypasses, 1);
        let result = transfer();
        self.table.bypasses.remove(&self.table.index.lock(key));
        result
    }

    /// What to fetch for the sake of `needed`: the whole block, unless a repair
    /// may be about to overwrite the rest behind our back.
    fn fetch_span(self, key: Key, needed: &Range<usize>) -> Range<usize> {
        let span = widened(needed);
        if span.len() == self.block_size() || self.shared.files.is_under_repair(key.fd) {
            span
        } else {
            0..self.block_size()
        }
    }

    /// Reads the file from byte `start` of block `key`; short only at its end.
    fn read_file(self, key: Key, start: usize, out: Out<'_>) -> Result<usize> {
        self.caller.add(Event::ReadCalls, 1);
        let offset = self.table.geometry.offset_of(key, start);
        pread_full(&*self.shared.host, key.fd, out, offset)
            .inspect_err(|_| self.caller.add(Event::ReadErrors, 1))
    }

    /// Writes the file from byte `start` of block `key`.
    fn write_file(self, key: Key, start: usize, bytes: &[u8]) -> std::result::Result<(), Partial> {
        let result = pwrite_all(
            &*self.shared.host,
            key.fd,
            bytes,
            self.table.geometry.offset_of(key, start),
        );
        let written = result.map_or_else(|partial| partial.written, |()| bytes.len());
        self.caller.add(Event::WriteCalls, 1);
        self.caller.add(Event::BytesWritten, written as u64);
        self.caller.add(Event::WriteErrors, result.is_err().into());
        if written > 0 {
            self.shared.files.note_written(key.fd);
        }
        result
    }
}
