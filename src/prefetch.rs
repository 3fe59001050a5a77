//! Hints that let cache misses overlap instead of following one another.

use std::arch::asm;
use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

/// Starts loading the line at `place`.
#[inline]
pub(crate) fn prefetch<T>(place: *const T) {
    // SAFETY: a hint has no effect on the program, whatever the address.
    unsafe { _mm_prefetch(place.cast(), _MM_HINT_T0) }
}

/// Starts taking the line at `place` from other cores, ahead of a store.
#[inline]
pub(crate) fn prefetch_to_write<T>(place: *const T) {
    // SAFETY: as above. An x86-64 that lacks the instruction ignores it.
    unsafe { asm!("prefetchw [{}]", in(reg) place, options(nostack, readonly, preserves_flags)) }
}
