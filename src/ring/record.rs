//! Length-prefixed records, each delivered to exactly one consumer.
//!
//! A record is its payload's length as four little-endian bytes, then the
//! payload. It must be one append or reservation: that is what lets a length
//! which reaches past the published end be called corrupt.

use std::ops::Range;

use super::{Reader, Ring};
use crate::host::{Errno, Out, Result};

const PREFIX_BYTES: usize = 4;
const FILLER_BIT: u32 = 1 << 31;
const FILLER_BYTE: u8 = 0xFF;
/// A shorter payload is copied before unlocking, which costs less than a pin.
const COPY_UNLOCKED_FROM_BYTES: usize = 2048;

/// The longest payload of a record.
pub const MAX_RECORD_BYTES: usize = FILLER_BIT as usize - 1;

/// A record's place in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// The offset of its length prefix.
    pub offset: u64,
    /// The length of its payload, which starts four bytes later.
    pub len: usize,
}

/// Why no record was delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RecordError {
    /// The payload is longer than the buffer. The record is still next.
    #[error("the record at offset {} needs {} bytes", .0.offset, .0.len)]
    TooLong(Record),
    /// The length at this offset is 0 or reaches past the log's end. The read
    /// position stays there.
    #[error("corrupt record length at offset {0}")]
    Corrupt(u64),
    /// The record is the caller's, but reading it failed. [`Ring::read_at`]
    /// can try again.
    #[error("cannot read the record at offset {}: {}", .0.offset, .1)]
    Unread(Record, Errno),
    /// Nothing was taken.
    #[error(transparent)]
    Failed(#[from] Errno),
}

/// A record that has been taken from the read position.
pub(crate) struct Taken {
    record: Record,
    copied: bool,
}

/// Gives `emit` the `len` bytes that stand in for an aborted reservation.
pub(super) fn filler(len: u64, mut emit: impl FnMut(&[u8])) {
    let mut rest = len as usize;
    if rest >= PREFIX_BYTES {
        rest -= PREFIX_BYTES;
        emit(&(FILLER_BIT | rest as u32).to_le_bytes());
    }
    let block = [FILLER_BYTE; 256];
    while rest > 0 {
        let piece = &block[..rest.min(block.len())];
        emit(piece);
        rest -= piece.len();
    }
}

impl Ring {
    /// Appends one record and returns its range, prefix included. A payload
    /// that is empty or longer than [`MAX_RECORD_BYTES`] is `EMSGSIZE`.
    #[inline]
    pub fn append_record(&self, payload: &[u8]) -> Result<Range<u64>> {
        if !(1..=MAX_RECORD_BYTES).contains(&payload.len()) {
            return Err(Errno(libc::EMSGSIZE));
        }
        self.append_parts([&(payload.len() as u32).to_le_bytes(), payload])
    }

    /// Takes the next record and copies its payload to the front of `out`.
    /// Gives `None` at the end of the log.
    pub fn take_record<'o>(
        &self,
        out: impl Into<Out<'o>>,
    ) -> std::result::Result<Option<Record>, RecordError> {
        let mut out = out.into();
        let taken = self.reader()?.take_record(out.reborrow())?;
        taken.map(|taken| self.deliver(taken, out)).transpose()
    }

    /// The part of [`Ring::take_record`] that runs unlocked.
    pub(crate) fn deliver(
        &self,
        Taken { record, copied }: Taken,
        mut out: Out<'_>,
    ) -> std::result::Result<Record, RecordError> {
        if !copied {
            self.read_at(record.offset + PREFIX_BYTES as u64, out.part(0..record.len))
                .map_err(|error| RecordError::Unread(record, error))?;
        }
        Ok(record)
    }
}

impl Reader<'_> {
    /// The part of [`Ring::take_record`] that needs the lock.
    pub(crate) fn take_record(
        &mut self,
        mut out: Out<'_>,
    ) -> std::result::Result<Option<Taken>, RecordError> {
        loop {
            let offset = self.position();
            match self.take_one(offset, out.reborrow()) {
                Ok(None) if self.position() > offset => {}
                Ok(taken) => return Ok(taken),
                Err(error) => {
                    self.seek(offset);
                    return Err(error);
                }
            }
        }
    }

    /// Gives `None` at the end of the log, or after passing a filler.
    fn take_one(
        &mut self,
        offset: u64,
        mut out: Out<'_>,
    ) -> std::result::Result<Option<Taken>, RecordError> {
        let mut prefix = [0; PREFIX_BYTES];
        match self.read(&mut prefix[..])? {
            0 => return Ok(None),
            PREFIX_BYTES => {}
            _ => return Err(RecordError::Corrupt(offset)),
        }
        let prefix = u32::from_le_bytes(prefix);
        let record = Record { offset, len: (prefix & !FILLER_BIT) as usize };
        if prefix == 0 || !self.has(record.len as u64) {
            return Err(RecordError::Corrupt(offset));
        }
        if prefix & FILLER_BIT != 0 {
            return self
                .skip_filler(record.len)?
                .then_some(None)
                .ok_or(RecordError::Corrupt(offset));
        }
        if record.len > out.len() {
            return Err(RecordError::TooLong(record));
        }
        let copied = record.len < COPY_UNLOCKED_FROM_BYTES;
        if copied {
            self.read(out.part(0..record.len))?;
        } else {
            self.claim(record.len as u64)?;
        }
        Ok(Some(Taken { record, copied }))
    }

    /// Consumes `len` published bytes, and says whether they were all filler.
    fn skip_filler(&mut self, mut len: usize) -> Result<bool> {
        while len > 0 {
            let count = self.fill()?.iter().take(len).take_while(|b| **b == FILLER_BYTE).count();
            if count == 0 {
                return Ok(false);
            }
            self.seek(self.position() + count as u64);
            len -= count;
        }
        Ok(true)
    }
}
