//! Appends that are too long for memory.
//!
//! Their owner shuts the gate on new reservations, lets the earlier ones reach
//! the file, and writes to the file itself. Readers never read past
//! `published`, so they see none of it before the commit. Nothing can follow
//! it, so an abort or a failure just cuts it off the file.
//!
//! The loom models `an_oversize_append_keeps_its_place` and
//! `a_window_from_the_file_holds_only_published_bytes` check this.

use super::progress::Mark;
use super::{MAX_LOG_BYTES, Ring, Ticket};
use crate::host::{Errno, Result};
use crate::sync::weakened;

impl Ring {
    /// Empties the ring behind the gate shut at `start`, or opens it again.
    pub(super) fn begin_oversize(&self, start: Mark, len: u64) -> Result<()> {
        let drain = || {
            if start.offset() + len > MAX_LOG_BYTES {
                return Err(Errno(libc::EFBIG));
            }
            self.await_published(start.offset())?;
            self.write_out(start.offset())
        };
        drain().inspect_err(|_| self.progress.open_gate(start, 0))?;
        // SAFETY: we shut the gate, and all before it is flushed.
        unsafe { self.segments.restart_at(start.offset()) };
        Ok(())
    }

    /// Takes the next piece. Short ones gather in the idle memory. An error
    /// leaves the ticket fit only for an abort.
    pub(super) fn write_oversize(&self, ticket: &mut Ticket, bytes: &[u8]) -> Result<()> {
        let room = self.segments.geometry().segment_bytes as u64;
        if ticket.staged + bytes.len() as u64 > room {
            self.write_staged(ticket)?;
        }
        if bytes.len() as u64 >= room {
            return self.write_unpublished(bytes, ticket.next_offset());
        }
        // SAFETY: the gate is shut and the memory restarted; a segment holds it all.
        unsafe { self.segments.write(ticket.staged, bytes) };
        ticket.staged += bytes.len() as u64;
        Ok(())
    }

    pub(super) fn write_staged(&self, ticket: &mut Ticket) -> Result<()> {
        let staged = std::mem::take(&mut ticket.staged);
        // SAFETY: written by `write_oversize`, and the memory is ours alone.
        let bytes = unsafe { self.segments.run(0, staged) };
        self.write_unpublished(bytes, ticket.next_offset() - staged)
    }

    /// Publishes a range that is wholly in the file.
    pub(super) fn commit_oversize(&self, start: Mark, len: u64) {
        let end = start.offset() + len;
        self.file.mark_flushed(end);
        if !weakened("restart after oversize") {
            // SAFETY: the gate is still shut, and the file reaches `end`.
            unsafe { self.segments.restart_at(end) };
        }
        self.progress.open_gate(start, len);
    }

    pub(super) fn abort_oversize(&self, start: Mark) {
        self.cut_unpublished();
        self.progress.open_gate(start, 0);
    }
}
