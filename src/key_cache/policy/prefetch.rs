//! Lets the cache misses of one eviction overlap.

/// Starts loading the line that holds `value`.
#[inline]
pub(super) fn prefetch<T>(_value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a hint with no effect on the program, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch(std::ptr::from_ref(_value).cast(), _MM_HINT_T0);
    }
}
