//! Reading: one shared position, a window onto the bytes there, and claims.

use std::ops::Range;
use std::ptr::NonNull;
use std::time::{Duration, Instant};

use super::{Ring, thread_token};
use crate::host::{Errno, Out, Result};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::sync::{Mutex, MutexGuard, weakened};

const CAUGHT_UP_WITHIN_BYTES: u64 = 32 << 10;

/// Published bytes at a fixed address, in a segment or in the spare.
struct Window {
    range: Range<u64>,
    first_byte: *const u8,
    /// Whether the segment's later bytes appear here as they are published.
    grows: bool,
}

impl Window {
    const EMPTY: Self =
        Self { range: 0..0, first_byte: NonNull::dangling().as_ptr(), grows: false };
}

struct Cursor {
    position: u64,
    window: Window,
}

// SAFETY: the window's memory belongs to the ring, not to a thread.
unsafe impl Send for Cursor {}

pub(super) struct ReadState {
    cursor: Mutex<Cursor>,
    /// The thread that holds `cursor`. Relaxed: each looks only for itself.
    holder: AtomicUsize,
    /// The position between turns. Relaxed: only a hint for waiters.
    last_position: AtomicU64,
    shut_down: AtomicBool,
    pub(super) file_reads: AtomicU64,
}

impl ReadState {
    pub(super) fn new(position: u64) -> Self {
        Self {
            cursor: Mutex::new(Cursor { position, window: Window::EMPTY }),
            holder: AtomicUsize::new(0),
            last_position: AtomicU64::new(position),
            shut_down: AtomicBool::new(false),
            file_reads: AtomicU64::new(0),
        }
    }
}

/// Why [`Ring::wait_for_data`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waited {
    /// There are bytes at the offset.
    Ready,
    /// The time ran out.
    TimedOut,
    /// There are none, and [`Ring::shut_down`] was called.
    ShutDown,
}

/// Sole use of the ring's read position. It keeps other consumers waiting, but
/// never a producer.
pub struct Reader<'a> {
    ring: &'a Ring,
    cursor: MutexGuard<'a, Cursor>,
    /// After `cursor`, so that it is dropped with the lock released.
    spare_time: SpareTime<'a>,
}

/// A reader that has caught up takes a write off the producers' hands.
struct SpareTime<'a> {
    ring: &'a Ring,
    caught_up_at: Option<u64>,
}

impl Drop for SpareTime<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(published) = self.caught_up_at {
            self.ring.write_full_segment(published);
        }
    }
}

/// Bytes that one consumer has taken for itself. It pins no memory: read late,
/// they come from the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    /// Pass any part of it to [`Ring::read_at`].
    pub range: Range<u64>,
}

impl Ring {
    /// Locks the read position. Fails with `EDEADLK` if this thread has it.
    pub fn reader(&self) -> Result<Reader<'_>> {
        if self.is_reader_held_by_this_thread() {
            return Err(Errno(libc::EDEADLK));
        }
        Ok(self.begin_reading(self.reading.cursor.lock()))
    }

    /// The read position if nobody holds it, or else where it last stood.
    pub(crate) fn try_reader(&self) -> std::result::Result<Reader<'_>, u64> {
        match self.reading.cursor.try_lock() {
            Some(cursor) => Ok(self.begin_reading(cursor)),
            None => Err(self.reading.last_position.load(Relaxed)),
        }
    }

    #[inline]
    fn begin_reading<'a>(&'a self, cursor: MutexGuard<'a, Cursor>) -> Reader<'a> {
        self.reading.holder.store(thread_token(), Relaxed);
        Reader { ring: self, cursor, spare_time: SpareTime { ring: self, caught_up_at: None } }
    }

    pub(crate) fn is_reader_held_by_this_thread(&self) -> bool {
        self.reading.holder.load(Relaxed) == thread_token()
    }

    /// Fills `out` from `offset`, with no lock and without moving the read
    /// position. Fails with `EAGAIN` unless all of it is published.
    pub fn read_at<'o>(&self, offset: u64, out: impl Into<Out<'o>>) -> Result<()> {
        let mut out = out.into();
        let len = out.len();
        if offset.saturating_add(len as u64) > self.published() {
            return Err(Errno(libc::EAGAIN));
        }
        let mut done = 0;
        while done < len {
            let at = offset + done as u64;
            let mut rest = out.part(done..len);
            // SAFETY: published, by the test above.
            done += match unsafe { self.segments.copy_out(at, &mut rest) } {
                Some(count) => count,
                None => self.read_file(at, rest)?,
            };
        }
        Ok(())
    }

    /// Fills as much of `out` as has left memory, which `offset` has.
    fn read_file(&self, offset: u64, mut out: Out<'_>) -> Result<usize> {
        let len = (self.segments.oldest() - offset).min(out.len() as u64) as usize;
        // Relaxed: a counter.
        self.reading.file_reads.fetch_add(1, Relaxed);
        self.stream().read_exact_at(out.part(0..len), offset).map(|()| len)
    }

    /// Waits until a byte at `offset` is published, for at most `timeout`.
    /// Fails with `EDEADLK` if this thread's own reservation is in the way.
    pub fn wait_for_data(&self, offset: u64, timeout: Option<Duration>) -> Result<Waited> {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        loop {
            // Acquire, and first, so that all appended before a shutdown is seen below.
            let shut_down = self.reading.shut_down.load(Acquire);
            let published = self.progress.published();
            if published.offset() > offset {
                return Ok(Waited::Ready);
            } else if shut_down {
                return Ok(Waited::ShutDown);
            } else if self.holders.is_held_by_this_thread(published) {
                return Err(Errno(libc::EDEADLK));
            }
            let changed =
                || self.progress.published() != published || self.reading.shut_down.load(Relaxed);
            if !self.progress.moved.wait(deadline, changed) {
                return Ok(Waited::TimedOut);
            }
        }
    }

    /// Ends all waiting for data, now and later. Everything else still works,
    /// so consumers can drain the log.
    pub fn shut_down(&self) {
        // Release: see `wait_for_data`.
        self.reading.shut_down.store(true, Release);
        self.progress.moved.notify();
    }
}

impl Reader<'_> {
    /// The offset of the next byte.
    #[inline]
    pub fn position(&self) -> u64 {
        self.cursor.position
    }

    /// Moves to any offset, even one that is not written yet.
    #[inline]
    pub fn seek(&mut self, offset: u64) {
        self.cursor.position = offset;
    }

    /// Makes the position known to [`Ring::try_reader`].
    #[inline]
    pub(crate) fn announce_position(&self) {
        self.ring.reading.last_position.store(self.position(), Relaxed);
    }

    /// Some of the bytes at the position, without copying or consuming them.
    /// Empty at the end of the log.
    #[inline]
    pub fn fill(&mut self) -> Result<&[u8]> {
        if !self.cursor.window.range.contains(&self.cursor.position) {
            self.load_window()?;
        }
        Ok(self.buffered())
    }

    /// What [`Reader::fill`] would give without further work. The bytes stay in
    /// place, even after this reader is dropped, until the window next moves.
    #[inline]
    pub(crate) fn buffered(&self) -> &[u8] {
        let Cursor { position, window } = &*self.cursor;
        if !window.range.contains(position) {
            return &[];
        }
        let start = window.first_byte.wrapping_add((position - window.range.start) as usize);
        // SAFETY: within the window, which recycling leaves alone and which
        // moves only through `&mut self`.
        unsafe { self.ring.segments.view(start, (window.range.end - position) as usize) }
    }

    fn load_window(&mut self) -> Result<()> {
        let Ring { segments, .. } = self.ring;
        let Cursor { position, window } = &mut *self.cursor;
        let published = self.ring.published();
        if published.saturating_sub(*position) < CAUGHT_UP_WITHIN_BYTES {
            self.spare_time.caught_up_at = Some(published);
        }
        if *position >= published {
            return Ok(());
        }
        let geometry = segments.geometry();
        let end = published.min(geometry.segment_end(*position));
        // `oldest` passes the window's start before any flip, and before
        // `published` passes bytes that bypassed memory.
        if window.grows
            && (window.range.start..geometry.segment_end(window.range.start)).contains(position)
            && segments.oldest() <= window.range.start
        {
            window.range.end = end;
            return Ok(());
        }
        *window = Window::EMPTY;
        *window = match segments.move_window(*position) {
            Ok((start, first_byte)) => Window { range: start..end, first_byte, grows: true },
            Err(spare) => {
                // An oversize append is in the file before it is published.
                let visible = if weakened("window bound") { u64::MAX } else { published };
                let room = (visible - *position).min(geometry.segment_bytes as u64) as usize;
                // SAFETY: the spare is one segment long, and ours until the window moves.
                let out = unsafe { Out::from_raw(spare, room) };
                let len = self.ring.read_file(*position, out)? as u64;
                Window { range: *position..*position + len, first_byte: spare, grows: false }
            }
        };
        Ok(())
    }

    /// Copies and consumes bytes. The count is short only at the end of the
    /// log. An error consumes nothing.
    #[inline]
    pub fn read<'o>(&mut self, out: impl Into<Out<'o>>) -> Result<usize> {
        let mut out = out.into();
        let (start, wanted) = (self.position(), out.len());
        let mut done = 0;
        while done < wanted {
            let bytes = match self.fill() {
                Ok([]) => break,
                Ok(bytes) => &bytes[..bytes.len().min(wanted - done)],
                Err(error) => {
                    self.seek(start);
                    return Err(error);
                }
            };
            out.part(done..wanted).put(bytes);
            done += bytes.len();
            self.seek(start + done as u64);
        }
        Ok(done)
    }

    /// Takes the next `len` bytes, to be read once this reader is dropped.
    /// Fails with `EAGAIN`, taking nothing, unless all are published.
    pub fn claim(&mut self, len: u64) -> Result<Claim> {
        if !self.has(len) {
            return Err(Errno(libc::EAGAIN));
        }
        let range = self.position()..self.position() + len;
        self.seek(range.end);
        Ok(Claim { range })
    }

    /// Whether `len` bytes at the position are published.
    pub(super) fn has(&self, len: u64) -> bool {
        let end = self.position().saturating_add(len);
        // The window answers without touching the producers' cache line.
        end <= self.cursor.window.range.end || end <= self.ring.published()
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        self.announce_position();
        self.ring.reading.holder.store(0, Relaxed);
    }
}
