//! Cuts one host allocation into arrays, so that a table has a single point
//! of failure and a size known to the byte.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use crate::host::{Host, Region, Result};

/// The model checkers' atomics and locks are larger than the real ones.
const MODEL_SLACK_BYTES: usize =
    if cfg!(any(penstock_loom, penstock_shuttle)) { 1 << 17 } else { 0 };

pub(crate) struct Arena {
    region: Arc<Region>,
    used: usize,
    size: usize,
}

impl Arena {
    pub(crate) fn allocate(host: &Arc<dyn Host>, size: usize) -> Result<Self> {
        let size = size + MODEL_SLACK_BYTES;
        Ok(Self { region: Arc::new(Region::allocate(host, size)?), used: 0, size })
    }

    /// Sets aside `bytes` that nothing else will be given, and returns the
    /// region with their offset in it. Panics if the arena was sized wrongly.
    pub(super) fn take(&mut self, bytes: usize, align: usize) -> (Arc<Region>, usize) {
        let base = self.region.start().addr().get();
        let offset = (base + self.used).next_multiple_of(align) - base;
        self.used = offset + bytes;
        assert!(self.used <= self.size, "the arena is too small for its table");
        (Arc::clone(&self.region), offset)
    }

    /// An array of `len` values. `make` may carve arrays of its own.
    pub(crate) fn carve_with<T>(
        &mut self,
        len: usize,
        mut make: impl FnMut(&mut Self, usize) -> T,
    ) -> Carved<T> {
        let bytes = len.checked_mul(size_of::<T>()).expect("array size overflows");
        let (region, offset) = self.take(bytes, align_of::<T>());
        // SAFETY: `take` checked that the offset is inside the region.
        let start = unsafe { region.start().add(offset) }.cast::<T>();
        for index in 0..len {
            // SAFETY: aligned, in bounds and given to nobody else.
            unsafe { start.add(index).write(make(self, index)) };
        }
        Carved { items: NonNull::slice_from_raw_parts(start, len), _region: region }
    }

    /// An array of `len` default values.
    pub(crate) fn carve<T: Default>(&mut self, len: usize) -> Carved<T> {
        self.carve_with(len, |_, _| T::default())
    }
}

/// Like `Box<[T]>`, inside an arena's allocation, which it keeps alive.
pub(crate) struct Carved<T> {
    items: NonNull<[T]>,
    _region: Arc<Region>,
}

// SAFETY: it owns its items exactly as a box would.
unsafe impl<T: Send> Send for Carved<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Carved<T> {}

impl<T> Deref for Carved<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: initialised by `carve_with`, and owned by us.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for Carved<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { self.items.as_mut() }
    }
}

impl<T> Drop for Carved<T> {
    fn drop(&mut self) {
        // SAFETY: the items are ours, and the region outlives this call.
        unsafe { self.items.drop_in_place() }
    }
}
