//! The key cache's public face.

use std::sync::Arc;

use super::access::{Access, Preload, Purpose};
use super::checkpoint::{Checkpoint, Checkpoints};

use super::direct::{self, retry_while_full};
use super::geometry::{Geometry, check_descriptor, check_request};
use super::memory::Published;
use super::resize::Contents;
use super::settings::{Setting, SettingError, Settings};
use super::shared::{Shared, State};
use super::statistics::{Activity, Statistics};
use super::table::Table;
use crate::host::{Errno, Fd, Host, Out, Result};
use crate::sync::Mutex;

/// When written bytes reach the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteMode {
    /// By the file's next flush at the latest.
    Deferred,
    /// Before the call returns.
    Through,
}

/// What a flush does with a file's blocks.
///
/// From `KeepForRepair` or `Discard` until the file's next flush, its owner may
/// also write to it directly and set its length: the cache fetches only the
/// sectors asked for, and leaves the file's dirty blocks to its own calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flush {
    /// Writes the dirty blocks and keeps all.
    Keep,
    /// The same, as the start of a repair.
    KeepForRepair,
    /// Writes the dirty blocks and drops all, even if writing fails.
    Release,
    /// Drops all without writing.
    Discard,
}

/// A block cache that any number of threads may use at once.
///
/// Dropping it drops dirty blocks: flush first. Every call that takes a
/// descriptor fails with `EBADF` if it is negative, and with `EINVAL` if the
/// bytes would end past `i64::MAX`.
pub struct KeyCache {
    shared: Arc<Shared>,
    checkpoints: Checkpoints,
    resizing: Mutex<()>,
}

impl KeyCache {
    /// Makes a cache. If memory is short it shrinks, a quarter at a time.
    pub fn new(geometry: Geometry, settings: Settings, host: Arc<dyn Host>) -> Result<Self> {
        let table = allocate_what_fits(&host, geometry)?.map(Arc::new);
        let shared = Shared {
            state: Published::new(State { geometry, table, predecessor: None }),
            host,
            settings,
            files: Default::default(),
            flusher: Default::default(),
            baseline: Default::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
            checkpoints: Checkpoints::default(),
            resizing: Mutex::new(()),
        })
    }

    /// The current size and shape.
    pub fn geometry(&self) -> Geometry {
        self.shared.state.peek(|state, _| state.geometry)
    }

    /// The number of blocks that the cache can hold; 0 if it is disabled.
    pub fn blocks(&self) -> usize {
        self.shared.state.peek(|state, _| state.table.as_ref().map_or(0, |table| table.blocks()))
    }

    /// Fills `buffer` from `offset`, seeing unflushed writes. The part that lies
    /// in any one block is read atomically.
    ///
    /// # Errors
    ///
    /// [`Errno::FILE_TOO_SHORT`] past the end of the file, or the host's error.
    #[inline]
    pub fn read(&self, fd: Fd, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.read_into(fd, offset, buffer.into())
    }

    /// Like [`KeyCache::read`], into memory that may be uninitialised.
    #[inline(always)]
    pub fn read_into(&self, fd: Fd, offset: u64, mut out: Out<'_>) -> Result<()> {
        // A bad request can only miss, so it is checked on the slow path alone.
        let hit = self.shared.state.peek(|state, caller| {
            let (key, start) = state.geometry.locate(fd, offset);
            let bytes = start..start + out.len();
            let in_one_block = !bytes.is_empty() && bytes.end <= state.geometry.block_size();
            in_one_block.then(|| state.try_hit(caller, key, &bytes, out.reborrow()))
        });
        match hit {
            Some(true) => Ok(()),
            Some(false) => self.read_missed(fd, offset, out),
            None => self.read_several(fd, offset, out),
        }
    }

    /// Takes the leading hits of a request that spans blocks.
    #[inline(never)]
    fn read_several(&self, fd: Fd, offset: u64, mut out: Out<'_>) -> Result<()> {
        let len = out.len();
        check_request(fd, offset, len as u64)?;
        let missed = self.shared.state.peek(|state, caller| {
            state.geometry.pieces(fd, offset, len).find(|piece| {
                !state.try_hit(
                    caller,
                    piece.key,
                    &piece.in_block,
                    out.part(piece.in_request.clone()),
                )
            })
        });
        let Some(done) = missed.map(|piece| piece.in_request.start) else { return Ok(()) };
        self.read_missed(fd, offset + done as u64, out.part(done..len))
    }

    #[inline(never)]
    fn read_missed(&self, fd: Fd, offset: u64, out: Out<'_>) -> Result<()> {
        check_request(fd, offset, out.len() as u64)?;
        self.shared.state.enter(|state, caller| match Access::new(&self.shared, state, caller) {
            Some(access) => access.read(fd, offset, out),
            None => direct::read(&*self.shared.host, fd, out, offset),
        })
    }

    /// Writes `bytes` at `offset`. The file grows only as bytes reach it, and
    /// gaps read as zeros. After a failure, any part of the bytes may be cached.
    pub fn write(&self, fd: Fd, offset: u64, bytes: &[u8], mode: WriteMode) -> Result<()> {
        check_request(fd, offset, bytes.len() as u64)?;
        let shared = &self.shared;
        let direct = || {
            direct::write(&*shared.host, fd, bytes, offset)
                .inspect(|()| shared.files.note_written(fd))
        };
        retry_while_full(&*shared.host, fd, || {
            shared.enter_or(direct, |access| access.write(fd, offset, bytes, mode))
        })
    }

    /// Offers bytes that the caller has just read from the file. They never
    /// replace cached bytes and are never written back.
    pub fn insert(&self, fd: Fd, offset: u64, bytes: &[u8]) -> Result<()> {
        check_request(fd, offset, bytes.len() as u64)?;
        self.shared.enter(|access| access.insert(fd, offset, bytes))
    }

    /// Loads the absent blocks of `ranges`, given as offset and length, in file
    /// order. Stops at the end of the file, or before it would evict a block of
    /// these ranges. Returns the number of blocks loaded.
    pub fn preload(
        &self,
        fd: Fd,
        ranges: impl ExactSizeIterator<Item = (u64, u64)>,
    ) -> Result<u64> {
        let mut preload = Preload::new(fd, ranges)?;
        while self.shared.enter_or(|| Ok(false), |access| access.preload_chunk(&mut preload))? {}
        Ok(preload.loaded)
    }

    /// Flushes one file, going on past a failed block. Never syncs.
    ///
    /// # Errors
    ///
    /// The first failed write, or one that failed in the background since the
    /// file's last flush. A keeping flush leaves failed blocks dirty.
    pub fn flush(&self, fd: Fd, kind: Flush) -> Result<()> {
        check_descriptor(fd)?;
        let shared = &self.shared;
        let starts_repair = matches!(kind, Flush::KeepForRepair | Flush::Discard);
        let releases = matches!(kind, Flush::Release | Flush::Discard);
        if starts_repair {
            shared.files.begin_repair(fd, &*shared.host);
        }
        let mut result = Ok(());
        if kind != Flush::Discard {
            result = retry_while_full(&*shared.host, fd, || {
                shared.enter(|access| access.write_out(fd, Purpose::Flush))
            });
        }
        if releases {
            // After a failed write there is no point in trying each block again.
            // Without memory for the list, though, that is how they get written.
            if result == Err(Errno(libc::ENOMEM)) {
                result = Ok(());
            }
            let save = kind == Flush::Release && result.is_ok();
            result = result.and(shared.enter(|access| access.purge(fd, save)));
        }
        let earlier = shared.files.end_flush(fd, releases, starts_repair);
        if kind == Flush::Discard { result } else { result.and(earlier) }
    }

    /// Starts writing every block that is dirty now, on other threads. With
    /// `sync`, every unreleased file that the cache has written to is synced too.
    pub fn start_checkpoint(&self, sync: bool) -> Result<Checkpoint> {
        self.checkpoints.start(&self.shared, sync)
    }

    /// Changes the geometry while other calls go on. Writes all dirty blocks and
    /// resets the counters. With the block size unchanged it keeps every block
    /// that fits, hottest first. After an error the cache is as it was.
    pub fn resize(&self, geometry: Geometry) -> Result<()> {
        self.switch(geometry, Contents::Keep)
    }

    /// Like [`KeyCache::resize`], but always empties the cache.
    pub fn rebuild(&self, geometry: Geometry) -> Result<()> {
        self.switch(geometry, Contents::Empty)
    }

    fn switch(&self, geometry: Geometry, contents: Contents) -> Result<()> {
        let _resizing = self.resizing.lock();
        let blocks = geometry.blocks();
        let table = (blocks > 0)
            .then(|| Table::allocate(&self.shared.host, geometry, blocks))
            .transpose()?;
        self.shared.switch(geometry, table, contents)
    }

    /// Drops every block, dirty or not, joins the cache's threads and leaves it
    /// disabled until the next resize.
    pub fn end(&self) {
        let _resizing = self.resizing.lock();
        self.checkpoints.join_all();
        let result = self.shared.switch(self.geometry().disabled(), None, Contents::Abandon);
        debug_assert!(result.is_ok(), "abandoning neither allocates nor writes");
        self.shared.flusher.stop();
        self.shared.files.clear();
    }

    /// The current settings.
    pub fn settings(&self) -> Settings {
        self.shared.settings.clone()
    }

    /// Applies settings in the text form of [`Settings::apply`].
    pub fn configure(&self, text: &str) -> std::result::Result<(), SettingError> {
        let shared = &self.shared;
        shared.settings.apply(text)?;
        if self.statistics(None).blocks_changed > 0 {
            shared.flusher.watch(shared);
        }
        shared.flusher.kick();
        Ok(())
    }

    /// Sets the two replacement parameters to the nearest values allowed; 0
    /// leaves one as it is.
    pub fn tune(&self, division_limit: u32, age_threshold: u32) {
        for (setting, value) in
            [(Setting::DivisionLimit, division_limit), (Setting::AgeThreshold, age_threshold)]
        {
            if value != 0 {
                self.shared.settings.set_nearest(setting, value.into());
            }
        }
    }

    /// MariaDB's figures for the whole cache, or for one partition counted from
    /// 0. An unpartitioned cache ignores `partition`.
    pub fn statistics(&self, partition: Option<usize>) -> Statistics {
        self.shared.statistics(partition)
    }

    /// Zeroes the four request and I/O counters of [`Statistics`].
    pub fn reset_counters(&self) {
        self.shared.reset_counters(self.geometry().partitions());
    }

    /// Penstock's own counts.
    pub fn activity(&self) -> Activity {
        self.shared.activity()
    }
}

impl Drop for KeyCache {
    fn drop(&mut self) {
        self.checkpoints.join_all();
        self.shared.flusher.stop();
    }
}

fn allocate_what_fits(host: &Arc<dyn Host>, geometry: Geometry) -> Result<Option<Table>> {
    let mut blocks = geometry.blocks();
    if blocks == 0 {
        return Ok(None);
    }
    loop {
        match Table::allocate(host, geometry, blocks) {
            Ok(table) => return Ok(Some(table)),
            Err(error) => blocks = Geometry::fewer_blocks(blocks).ok_or(error)?,
        }
    }
}
