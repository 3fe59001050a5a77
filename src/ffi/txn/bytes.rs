//! Byte-string keys and values: checked, and copied without aborting.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ffi::c_void;
use std::hash::{Hash, Hasher};
use std::mem::MaybeUninit;
use std::{ptr, slice};

use super::status::penstock_txn_status::{self, *};
use super::status::{Outcome, required};
use crate::txn::{Error, Weigh};

/// The longest key, in bytes.
pub const PENSTOCK_TXN_MAX_KEY_BYTES: usize = 65535;
/// The longest value, in bytes: 1 GiB.
pub const PENSTOCK_TXN_MAX_VALUE_BYTES: usize = 1073741824;

/// Bytes on loan from a transaction: read-only, and valid until it ends, even
/// if it replaces or removes them. A value is aligned to 16 bytes.
#[repr(C)]
pub struct penstock_bytes {
    /// The first byte.
    pub data: *const c_void,
    /// The number of bytes.
    pub len: usize,
}

impl penstock_bytes {
    pub(super) fn of(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr().cast(), len: bytes.len() }
    }
}

/// Writes a lookup's result to `out`.
///
/// # Safety
///
/// `out` is NULL or writable.
#[inline(always)]
pub(super) unsafe fn lend(found: Option<&Value>, out: *mut penstock_bytes) -> Outcome {
    let value = found.ok_or(PENSTOCK_TXN_NOT_FOUND)?;
    if !out.is_null() {
        // SAFETY: the caller's promise.
        unsafe { out.write(value.on_loan()) };
    }
    Ok(())
}

/// # Safety
///
/// Unless it is NULL or `len` passes `limit`, `data` has `len` readable bytes for `'a`.
#[inline(always)]
unsafe fn borrow<'a, T>(
    data: *const c_void,
    len: usize,
    limit: usize,
    too_large: penstock_txn_status,
) -> Outcome<&'a [T]> {
    if len > limit {
        return Err(too_large);
    }
    if len == 0 {
        return Ok(&[]);
    }
    required((!data.is_null()).then_some(()))?;
    // SAFETY: the caller's promise; `T` is one byte wide.
    Ok(unsafe { slice::from_raw_parts(data.cast(), len) })
}

/// # Safety
///
/// `data` is NULL or has `len` readable bytes for `'a`.
#[inline(always)]
pub(super) unsafe fn borrow_key<'a>(data: *const c_void, len: usize) -> Outcome<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe { borrow(data, len, PENSTOCK_TXN_MAX_KEY_BYTES, PENSTOCK_TXN_ERR_KEY_TOO_LARGE) }
}

const INLINE_KEY_BYTES: usize = 38;

/// A short key sits inside its entry, which saves a lookup one cache miss.
pub(super) enum Key {
    Inline(u8, [u8; INLINE_KEY_BYTES]),
    Heap(Vec<u8>),
}

impl Key {
    pub(super) fn new(bytes: &[u8]) -> Outcome<Self> {
        let mut inline = [0; INLINE_KEY_BYTES];
        if let Some(start) = inline.get_mut(..bytes.len()) {
            start.copy_from_slice(bytes);
            return Ok(Self::Inline(bytes.len() as u8, inline));
        }
        let mut heap = Vec::new();
        heap.try_reserve_exact(bytes.len()).map_err(Error::from)?;
        heap.extend_from_slice(bytes);
        Ok(Self::Heap(heap))
    }

    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Inline(len, bytes) => &bytes[..usize::from(*len)],
            Self::Heap(bytes) => bytes,
        }
    }
}

impl Borrow<[u8]> for Key {
    #[inline(always)]
    fn borrow(&self) -> &[u8] {
        self.bytes()
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bytes().hash(state);
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bytes().cmp(other.bytes())
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Key {}

impl Weigh for Key {
    fn weight(&self) -> usize {
        self.bytes().len()
    }
}

#[repr(align(16))]
struct Aligned(#[expect(dead_code, reason = "read through pointers")] MaybeUninit<[u8; 16]>);

/// Bytes on the heap, aligned so that C may read a struct in place. They never
/// move, and Rust never reads them: a struct's padding may be uninitialised.
pub(super) struct Value {
    room: Vec<Aligned>,
    len: usize,
}

impl Value {
    /// # Safety
    ///
    /// `data` is NULL or has `len` readable bytes.
    pub(super) unsafe fn copy(data: *const c_void, len: usize) -> Outcome<Self> {
        // SAFETY: the caller's promise.
        let bytes: &[MaybeUninit<u8>] = unsafe {
            borrow(data, len, PENSTOCK_TXN_MAX_VALUE_BYTES, PENSTOCK_TXN_ERR_VALUE_TOO_LARGE)?
        };
        let mut room = Vec::<Aligned>::new();
        room.try_reserve_exact(len.div_ceil(size_of::<Aligned>())).map_err(Error::from)?;
        // SAFETY: the fresh allocation has room for `len` bytes.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), room.as_mut_ptr().cast(), len) };
        Ok(Self { room, len })
    }

    #[inline(always)]
    pub(super) fn on_loan(&self) -> penstock_bytes {
        penstock_bytes { data: self.room.as_ptr().cast(), len: self.len }
    }

    pub(super) fn as_mut_ptr(&mut self) -> *mut c_void {
        self.room.as_mut_ptr().cast()
    }
}

impl Weigh for Value {
    fn weight(&self) -> usize {
        self.len
    }
}

/// # Safety
///
/// Each pointer is NULL or has its length in readable bytes.
pub(super) unsafe fn copy_pair(
    key: *const c_void,
    key_len: usize,
    value: *const c_void,
    value_len: usize,
) -> Outcome<(Key, Value)> {
    // SAFETY: the caller's promise.
    unsafe { Ok((Key::new(borrow_key(key, key_len)?)?, Value::copy(value, value_len)?)) }
}
