//! Penstock's cache, reached through the shared library as a C program would.

use std::ffi::{c_int, c_void};
use std::{ptr, slice};

const NOT_FOUND: c_int = 1;
const ENTRY_OVERHEAD_BYTES: usize = 256;

type Handle = *mut c_void;

#[repr(C)]
struct Bytes {
    data: *const u8,
    len: usize,
}

#[link(name = "penstock")]
unsafe extern "C" {
    fn penstock_txcache_new(capacity_bytes: usize, out: &mut Handle) -> c_int;
    fn penstock_txcache_free(cache: Handle) -> c_int;
    fn penstock_txcache_read_begin(cache: Handle, out: &mut Handle) -> c_int;
    fn penstock_txcache_read_get(
        reader: Handle,
        key: *const u8,
        key_len: usize,
        out: &mut Bytes,
    ) -> c_int;
    fn penstock_txcache_read_offer(
        reader: Handle,
        key: *const u8,
        key_len: usize,
        value: *const u8,
        value_len: usize,
        out: *mut Bytes,
    ) -> c_int;
    fn penstock_txcache_read_end(reader: Handle) -> c_int;
    fn penstock_txcache_write_begin(cache: Handle, out: &mut Handle) -> c_int;
    fn penstock_txcache_write_put(
        writer: Handle,
        key: *const u8,
        key_len: usize,
        value: *const u8,
        value_len: usize,
    ) -> c_int;
    fn penstock_txcache_write_commit(writer: Handle) -> c_int;
}

pub struct Cache(Handle);
pub struct Reader<'a>(Handle, std::marker::PhantomData<&'a Cache>);

// SAFETY: any thread may begin a transaction.
unsafe impl Sync for Cache {}

impl Cache {
    /// A cache with room for exactly `entries` keys and values of `entry_bytes` together.
    pub fn new(entries: usize, entry_bytes: usize) -> Self {
        let (capacity, mut cache) =
            (entries * (entry_bytes + ENTRY_OVERHEAD_BYTES), ptr::null_mut());
        // SAFETY: `cache` is writable.
        assert_eq!(unsafe { penstock_txcache_new(capacity, &mut cache) }, 0);
        Self(cache)
    }

    pub fn read(&self) -> Reader<'_> {
        let mut reader = ptr::null_mut();
        // SAFETY: the cache is live.
        assert_eq!(unsafe { penstock_txcache_read_begin(self.0, &mut reader) }, 0);
        Reader(reader, std::marker::PhantomData)
    }

    pub fn commit(&self, key: &[u8], value: &[u8]) {
        let mut writer = ptr::null_mut();
        // SAFETY: the handles are live, and each length is its slice's.
        unsafe {
            assert_eq!(penstock_txcache_write_begin(self.0, &mut writer), 0);
            let put = penstock_txcache_write_put(
                writer,
                key.as_ptr(),
                key.len(),
                value.as_ptr(),
                value.len(),
            );
            assert_eq!((put, penstock_txcache_write_commit(writer)), (0, 0));
        }
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // SAFETY: the cache is live, and no reader borrows it.
        assert_eq!(unsafe { penstock_txcache_free(self.0) }, 0);
    }
}

impl Reader<'_> {
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        let mut value = Bytes { data: ptr::null(), len: 0 };
        // SAFETY: the reader is live, and lends the value until it ends.
        unsafe {
            match penstock_txcache_read_get(self.0, key.as_ptr(), key.len(), &mut value) {
                0 => Some(slice::from_raw_parts(value.data, value.len)),
                NOT_FOUND => None,
                error => panic!("lookup failed with {error}"),
            }
        }
    }

    pub fn offer(&self, key: &[u8], value: &[u8]) {
        // SAFETY: the reader is live, and each length is its slice's.
        let status = unsafe {
            penstock_txcache_read_offer(
                self.0,
                key.as_ptr(),
                key.len(),
                value.as_ptr(),
                value.len(),
                ptr::null_mut(),
            )
        };
        assert_eq!(status, 0);
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        // SAFETY: the reader is live, and ends once.
        assert_eq!(unsafe { penstock_txcache_read_end(self.0) }, 0);
    }
}
