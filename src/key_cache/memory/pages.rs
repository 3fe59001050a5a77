//! The bytes of the cached blocks, which readers copy while writers change them.
//!
//! # Why the racing copy is sound
//!
//! A plain copy that races with a store is undefined in Rust, even when its
//! result is thrown away. So no Rust reference, load or store ever touches
//! these bytes: they are reached only by the assembly in [`copy`] and by the
//! host's `pread`. To the compiler that assembly is a black box that could be
//! a loop of relaxed one-byte atomic loads and stores, and on x86-64 that is
//! what it is: each byte loaded is one that some store put there. A race thus
//! yields a mixture of old and new bytes and nothing worse. Detecting the
//! mixture is the job of the frame's version.

use std::arch::asm;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use super::Arena;
use crate::host::{Out, Region};
use crate::prefetch::{prefetch, prefetch_to_write};

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
compile_error!("Penstock supports x86-64 Linux only");

const CACHE_LINE_BYTES: usize = 64;
/// Past this much of a page, the processor's own prefetcher has caught on.
const PREFETCH_BYTES: usize = 1024;

pub(crate) struct Pages {
    start: *mut u8,
    count: usize,
    page_bytes: usize,
    region: Arc<Region>,
    offset: usize,
}

// SAFETY: every access behaves as a relaxed atomic one; see the module header.
unsafe impl Send for Pages {}
// SAFETY: as above.
unsafe impl Sync for Pages {}

impl Pages {
    /// Leaves the memory untouched, so the kernel commits it only as it is used.
    pub(crate) fn new(arena: &mut Arena, count: usize, page_bytes: usize) -> Self {
        let (region, offset) = arena.take(count * page_bytes, CACHE_LINE_BYTES);
        Self {
            start: region.start().as_ptr().wrapping_add(offset),
            count,
            page_bytes,
            region,
            offset,
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Page<'_> {
        assert!(index < self.count);
        Page {
            start: self.start.wrapping_add(index * self.page_bytes),
            len: self.page_bytes,
            pages: PhantomData,
        }
    }

    fn bytes_of(&self, pages: Range<usize>) -> Range<usize> {
        let offset = |page: usize| self.offset + page.min(self.count) * self.page_bytes;
        offset(pages.start)..offset(pages.end)
    }

    /// Takes these pages' first-touch faults now.
    pub(crate) fn populate(&self, pages: Range<usize>) {
        self.region.populate(self.bytes_of(pages));
    }

    /// Returns the memory of these pages to the kernel, losing their contents.
    pub(crate) fn discard(&self, pages: Range<usize>) {
        // SAFETY: no Rust reference ever covers a page.
        unsafe { self.region.discard(self.bytes_of(pages)) }
    }
}

/// One block's bytes. Every method panics if it would reach past the block.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a> {
    start: *mut u8,
    len: usize,
    pages: PhantomData<&'a Pages>,
}

impl Page<'_> {
    #[inline]
    fn at(self, offset: usize, len: usize) -> *mut u8 {
        assert!(offset <= self.len && len <= self.len - offset);
        self.start.wrapping_add(offset)
    }

    #[inline]
    pub(crate) fn read(self, offset: usize, mut out: Out<'_>) {
        // SAFETY: `at` checked the source, and `out` is writable for its length.
        unsafe { copy(self.at(offset, out.len()), out.as_mut_ptr(), out.len()) }
    }

    #[inline]
    pub(crate) fn write(self, offset: usize, bytes: &[u8]) {
        // SAFETY: `at` checked the destination.
        unsafe { copy(bytes.as_ptr(), self.at(offset, bytes.len()), bytes.len()) }
    }

    #[inline]
    fn first_lines(self, offset: usize) -> impl Iterator<Item = *const u8> {
        let offsets = (offset..self.len.min(offset + PREFETCH_BYTES)).step_by(CACHE_LINE_BYTES);
        offsets.map(move |offset| self.start.wrapping_add(offset).cast_const())
    }

    #[inline]
    pub(crate) fn prefetch(self) {
        self.first_lines(0).for_each(prefetch);
    }

    #[inline]
    pub(crate) fn prefetch_to_write(self, offset: usize) {
        self.first_lines(offset).for_each(prefetch_to_write);
    }

    pub(crate) fn append_to(self, range: Range<usize>, vector: &mut Vec<u8>) {
        self.read(range.start, Out::from(&mut vector.spare_capacity_mut()[..range.len()]));
        // SAFETY: `read` has just initialised that many bytes.
        unsafe { vector.set_len(vector.len() + range.len()) }
    }

    pub(crate) fn copy_from(self, source: Page<'_>) {
        // SAFETY: `at` checked both sides.
        unsafe { copy(source.at(0, self.len), self.start, self.len) }
    }

    /// Lets `fill` read from a file straight into `range`.
    pub(crate) fn fill<T>(self, range: Range<usize>, fill: impl FnOnce(Out<'_>) -> T) -> T {
        // SAFETY: `at` checked the range, and no Rust reference covers a page.
        // The only accesses that can race are late readers' assembly loads.
        fill(unsafe { Out::from_raw(self.at(range.start, range.len()), range.len()) })
    }
}

/// # Safety
///
/// `len` bytes are readable at `source` and writable at `destination`.
#[inline]
unsafe fn copy(source: *const u8, destination: *mut u8, len: usize) {
    if len != 0 && len.is_multiple_of(256) && is_x86_feature_detected!("avx") {
        // SAFETY: the caller's promise; the loop moves exactly `len` bytes, and
        // every vector register is declared clobbered.
        unsafe {
            asm!(
                "2:",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                "vmovdqu ymm\\n, [rsi + 32 * \\n]",
                ".endr",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                "vmovdqu [rdi + 32 * \\n], ymm\\n",
                ".endr",
                "add rsi, 256",
                "add rdi, 256",
                "sub rcx, 256",
                "jnz 2b",
                "vzeroupper",
                inout("rsi") source => _,
                inout("rdi") destination => _,
                inout("rcx") len => _,
                out("ymm0") _, out("ymm1") _, out("ymm2") _, out("ymm3") _,
                out("ymm4") _, out("ymm5") _, out("ymm6") _, out("ymm7") _,
                out("ymm8") _, out("ymm9") _, out("ymm10") _, out("ymm11") _,
                out("ymm12") _, out("ymm13") _, out("ymm14") _, out("ymm15") _,
                options(nostack),
            );
        }
    } else {
        // SAFETY: the caller's promise. A string move may reorder its own
        // accesses, but not with the version's loads and stores around it.
        unsafe {
            asm!(
                "rep movsb",
                inout("rsi") source => _,
                inout("rdi") destination => _,
                inout("rcx") len => _,
                options(nostack, preserves_flags),
            );
        }
    }
}
