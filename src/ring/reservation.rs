//! Ranges that are reserved first and filled in pieces.

use std::mem::ManuallyDrop;
use std::ops::Range;

use super::append::Place;
use super::progress::{Mark, SLOTS};
use super::{Ring, record, thread_token};
use crate::host::{Errno, Result};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

/// What the ring knows of one slot's open reservation. Relaxed throughout: the
/// slot's ticket orders successive holders, and a thread that looks for itself
/// sees its own stores.
#[derive(Default)]
struct Holder {
    /// The thread that last used it, or 0 when there is none.
    thread: AtomicUsize,
    /// Counts openings and closings, so a stale [`Ticket`] matches nothing.
    stamp: AtomicU64,
    start: AtomicU64,
    len: AtomicU64,
    oversize: AtomicBool,
    /// How much has been offered to it. A ticket that disagrees is an old copy.
    filled: AtomicU64,
}

pub(super) struct Holders([Holder; SLOTS]);

impl Holders {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Holder::default()))
    }

    pub(super) fn is_held_by_this_thread(&self, start: Mark) -> bool {
        let holder = &self.0[start.slot()];
        holder.thread.load(Relaxed) == thread_token() && holder.start.load(Relaxed) == start.0
    }

    /// The length of the oversize range that is open at `head`, or 0.
    pub(super) fn oversize_len(&self, head: Mark) -> u64 {
        let holder = &self.0[head.slot()];
        let is_open = holder.thread.load(Relaxed) != 0
            && Mark(holder.start.load(Relaxed)).offset() == head.offset();
        if is_open { holder.len.load(Relaxed) } else { 0 }
    }
}

impl Holder {
    fn set_thread(&self, thread: usize) -> u64 {
        let stamp = self.stamp.load(Relaxed) + 1;
        self.stamp.store(stamp, Relaxed);
        self.thread.store(thread, Relaxed);
        stamp
    }
}

/// A reservation's state, apart from its borrow of the ring.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    ring: usize,
    start: Mark,
    len: u64,
    filled: u64,
    /// The last bytes of an oversize range that are still in memory.
    pub(super) staged: u64,
    stamp: u64,
    oversize: bool,
    due: bool,
    failure: Option<Errno>,
}

impl Ticket {
    pub(super) fn next_offset(&self) -> u64 {
        self.start.offset() + self.filled
    }
}

/// What became of an aborted reservation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aborted {
    /// Nothing followed it, so the log is as if it had never been made.
    Withdrawn,
    /// Later appends already had their offsets, so its range now holds a
    /// filler record, which [`Ring::take_record`] skips: 2^31 plus the number
    /// of bytes that follow, as four little-endian bytes, then 0xFF to the end.
    Filled,
}

/// A range of the log that only its owner can fill.
///
/// Readers see neither it nor anything later until it is committed, so fill it
/// promptly. Dropping it aborts it.
#[must_use = "a reservation is aborted when dropped"]
pub struct Reservation<'a> {
    ring: &'a Ring,
    ticket: Ticket,
}

impl Ring {
    /// Reserves the next `len` bytes of the log. Errors are those of
    /// [`Ring::append`], and `EINVAL` for a length of 0.
    ///
    /// A thread may hold several reservations. A call that could go on only
    /// after one of them ends fails with `EDEADLK` instead of waiting.
    pub fn reserve(&self, len: u64) -> Result<Reservation<'_>> {
        if len == 0 {
            return Err(Errno(libc::EINVAL));
        }
        let (start, oversize, due) = match self.find_place(len)? {
            Place::Memory { start, due } => (start, false, due),
            Place::File { start } => (start, true, false),
        };
        let holder = &self.holders.0[start.slot()];
        holder.start.store(start.0, Relaxed);
        holder.len.store(len, Relaxed);
        holder.oversize.store(oversize, Relaxed);
        holder.filled.store(0, Relaxed);
        let stamp = holder.set_thread(thread_token());
        let ring = self.token;
        let ticket =
            Ticket { ring, start, len, filled: 0, staged: 0, stamp, oversize, due, failure: None };
        Ok(Reservation { ring: self, ticket })
    }

    /// Turns a ticket back into its reservation, or fails with `EINVAL` if that
    /// has ended or is another ring's.
    ///
    /// # Safety
    ///
    /// No other copy of the ticket is in use.
    pub(crate) unsafe fn resume(&self, ticket: Ticket) -> Result<Reservation<'_>> {
        let stamp = self.holders.0[ticket.start.slot()].stamp.load(Relaxed);
        if (self.token, stamp) != (ticket.ring, ticket.stamp) {
            return Err(Errno(libc::EINVAL));
        }
        Ok(Reservation { ring: self, ticket })
    }

    /// Aborts every open reservation, and says whether there were any.
    pub(super) fn abort_leaked(&mut self) -> bool {
        let mut leaked = false;
        // Newest first, so that as many as possible are withdrawn.
        let oldest = self.progress.published().slot();
        for slot in (oldest..oldest + SLOTS).rev() {
            let holder = &self.holders.0[slot % SLOTS];
            if holder.thread.load(Relaxed) != 0 {
                self.abort(Mark(holder.start.load(Relaxed)));
                leaked = true;
            }
        }
        leaked
    }

    /// Ends the open reservation at `start`, which is the caller's.
    fn abort(&self, start: Mark) -> Aborted {
        let holder = &self.holders.0[start.slot()];
        let len = holder.len.load(Relaxed);
        holder.set_thread(0);
        if holder.oversize.load(Relaxed) {
            self.abort_oversize(start);
        } else if !self.progress.withdraw(start, len) {
            let mut offset = start.offset();
            record::filler(len, |piece| {
                // SAFETY: the pieces total `len`, and the range is unfinished.
                unsafe { self.segments.write(offset, piece) };
                offset += piece.len() as u64;
            });
            self.progress.finish(start, len);
            return Aborted::Filled;
        }
        Aborted::Withdrawn
    }
}

impl Reservation<'_> {
    /// Where the bytes will stand in the log.
    pub fn range(&self) -> Range<u64> {
        self.ticket.start.offset()..self.ticket.start.offset() + self.ticket.len
    }

    /// How many bytes are still to be written.
    pub fn remaining(&self) -> u64 {
        self.ticket.len - self.ticket.filled
    }

    /// Writes the next piece. One that does not fit is `EMSGSIZE`, and changes
    /// nothing.
    ///
    /// A reservation too long for memory writes to the file. If that fails,
    /// this and every later call give the error; abort and start again.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.ticket.failure.map_or(Ok(()), Err)?;
        if bytes.len() as u64 > self.remaining() {
            return Err(Errno(libc::EMSGSIZE));
        }
        let Self { ring, ticket } = self;
        let holder = &ring.holders.0[ticket.start.slot()];
        // An old copy would write its piece again, which doubles it under O_APPEND.
        if holder.filled.load(Relaxed) != ticket.filled {
            return Err(Errno(libc::EINVAL));
        }
        holder.filled.store(ticket.filled + bytes.len() as u64, Relaxed);
        // It may have been sent to another thread.
        holder.thread.store(thread_token(), Relaxed);
        if ticket.oversize {
            ring.write_oversize(ticket, bytes)
                .inspect_err(|error| ticket.failure = Some(*error))?;
        } else {
            // SAFETY: within our range, which is unfinished while we exist.
            unsafe { ring.segments.write(ticket.next_offset(), bytes) };
        }
        ticket.filled += bytes.len() as u64;
        Ok(())
    }

    /// Publishes the range and returns it, without waiting for earlier ones.
    ///
    /// An error aborts the reservation: `EINVAL` if it is not full, or the
    /// file's error if it is too long for memory.
    pub fn commit(mut self) -> Result<Range<u64>> {
        self.ticket.failure.map_or(Ok(()), Err)?;
        if self.remaining() > 0 {
            return Err(Errno(libc::EINVAL));
        }
        if self.ticket.oversize {
            self.ring.write_staged(&mut self.ticket)?;
        }
        let (ring, range) = (self.ring, self.range());
        let Ticket { start, len, oversize, due, .. } = self.suspend();
        ring.holders.0[start.slot()].set_thread(0);
        if oversize {
            ring.commit_oversize(start, len);
        } else {
            ring.progress.finish(start, len);
        }
        if due {
            ring.write_behind();
        }
        Ok(range)
    }

    /// Gives the range up. None of the bytes written to it reach a reader.
    pub fn abort(self) -> Aborted {
        self.ring.abort(self.suspend().start)
    }

    /// Leaves the reservation open, for [`Ring::resume`].
    pub(crate) fn suspend(self) -> Ticket {
        ManuallyDrop::new(self).ticket
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.ring.abort(self.ticket.start);
    }
}
