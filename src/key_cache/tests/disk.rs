//! A host whose files are vectors.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::host::{Errno, Fd, FileIdentity, Host, Out, Result};
use crate::key_cache::geometry::SECTOR_BYTES;
use crate::key_cache::{Geometry, KeyCache, Settings};
use crate::sync::Mutex;

#[derive(Default)]
pub(super) struct File {
    pub(super) bytes: Vec<u8>,
    pub(super) failing: bool,
    pub(super) syncs: usize,
    pub(super) inode: u64,
    pub(super) panicking: bool,
}

/// Moves a sector at a time, so that a model can interleave with a transfer.
#[derive(Default)]
pub(super) struct Disk(Mutex<BTreeMap<Fd, File>>);

impl Disk {
    pub(super) fn with<R>(&self, fd: Fd, action: impl FnOnce(&mut File) -> R) -> R {
        action(self.0.lock().entry(fd).or_default())
    }

    pub(super) fn contents(&self, fd: Fd) -> Vec<u8> {
        self.with(fd, |file| file.bytes.clone())
    }

    pub(super) fn cache(self: &Arc<Self>, geometry: Geometry, settings: &str) -> KeyCache {
        let cache = KeyCache::new(geometry, Settings::default(), Arc::clone(self) as _).unwrap();
        cache.configure(settings).unwrap();
        cache
    }
}

pub(super) fn write_at(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset + bytes.len()), 0);
    file[offset..][..bytes.len()].copy_from_slice(bytes);
}

/// The smallest enabled cache, plus `extra` blocks' worth.
pub(super) fn tiny(block_size: usize, extra: usize) -> Geometry {
    Geometry::new((8 + extra) * (block_size + 218), block_size).unwrap()
}

// SAFETY: `pread` reports the bytes that it put.
unsafe impl Host for Disk {
    fn pread(&self, fd: Fd, mut out: Out<'_>, offset: u64) -> Result<usize> {
        self.with(fd, |file| {
            let rest = file.bytes.get(offset as usize..).unwrap_or_default();
            let count = rest.len().min(out.len()).min(SECTOR_BYTES);
            out.put(&rest[..count]);
            Ok(count)
        })
    }

    fn pwrite(&self, fd: Fd, bytes: &[u8], offset: u64) -> Result<usize> {
        self.with(fd, |file| {
            assert!(!file.panicking);
            if file.failing {
                return Err(Errno(libc::EIO));
            }
            let count = bytes.len().min(SECTOR_BYTES);
            write_at(&mut file.bytes, offset as usize, &bytes[..count]);
            Ok(count)
        })
    }

    fn sync(&self, fd: Fd) -> Result<()> {
        self.with(fd, |file| file.syncs += 1);
        Ok(())
    }

    fn identify(&self, fd: Fd) -> Option<FileIdentity> {
        Some([0, self.with(fd, |file| file.inode), 0])
    }

    fn check_descriptor(&self, _: Fd) -> Result<()> {
        Ok(())
    }

    #[cfg(penstock_shuttle)]
    fn spawn(&self, body: Box<dyn FnOnce() + Send>) -> Result<crate::host::Thread> {
        let thread = shuttle::thread::spawn(body);
        Ok(crate::host::Thread::new(move || thread.join().unwrap()))
    }
}
