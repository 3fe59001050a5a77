//! The process-wide host that C callers configure.

mod table;

use std::ptr::NonNull;
use std::sync::{Arc, LazyLock};

use arc_swap::ArcSwap;

use crate::host::{Errno, Fd, Host, Out, Posix, Result, Thread, ThreadMain, start_pthread};
use table::penstock_host;

/// A [`penstock_host`] whose owner has vouched for its members.
#[derive(Default)]
pub(super) struct TableHost(penstock_host);

// SAFETY: the table's contract lets any thread call any member.
unsafe impl Send for TableHost {}
// SAFETY: as above.
unsafe impl Sync for TableHost {}

static CURRENT: LazyLock<ArcSwap<TableHost>> = LazyLock::new(ArcSwap::default);

pub(super) fn current() -> Arc<TableHost> {
    CURRENT.load_full()
}

/// # Safety
///
/// `table` is null, or starts with its own size and keeps its contract.
unsafe fn install(table: *const penstock_host) -> Result<()> {
    let mut copy = penstock_host::default();
    if !table.is_null() {
        // SAFETY: every version of the table starts with its size.
        if unsafe { table.cast::<usize>().read() } != size_of::<penstock_host>() {
            return Err(Errno(libc::EINVAL));
        }
        // SAFETY: it is as large as ours.
        copy = unsafe { table.read() };
    }
    if copy.allocate_large.is_some() != copy.free_large.is_some() {
        return Err(Errno(libc::EINVAL));
    }
    CURRENT.store(Arc::new(TableHost(copy)));
    Ok(())
}

impl TableHost {
    /// Records a failure where the calling thread will look for it.
    #[cold]
    pub(super) fn set_error(&self, error: Errno) {
        if let Some(set_error) = self.0.set_error {
            // SAFETY: the table's contract.
            unsafe { set_error(error.0) };
        }
        error.set();
    }

    pub(super) fn report_out_of_memory(&self, size: usize) {
        if let Some(report) = self.0.report_out_of_memory {
            // SAFETY: the table's contract.
            unsafe { report(size) };
        }
    }

    pub(super) fn flush_keep_disabled(&self) -> bool {
        // SAFETY: the table's contract makes the flag null or readable.
        unsafe { self.0.disable_flush_keep.as_ref() }.is_some_and(|flag| *flag != 0)
    }
}

// SAFETY: the table's contract is the trait's, member by member.
unsafe impl Host for TableHost {
    fn pread(&self, fd: Fd, mut out: Out<'_>, offset: u64) -> Result<usize> {
        let Some(pread) = self.0.pread else { return Posix.pread(fd, out, offset) };
        // SAFETY: `out` is writable for its length.
        Errno::check(unsafe { pread(fd, out.as_mut_ptr().cast(), out.len(), offset) })
    }

    fn pwrite(&self, fd: Fd, bytes: &[u8], offset: u64) -> Result<usize> {
        let Some(pwrite) = self.0.pwrite else { return Posix.pwrite(fd, bytes, offset) };
        // SAFETY: `bytes` is readable for its length.
        Errno::check(unsafe { pwrite(fd, bytes.as_ptr().cast(), bytes.len(), offset) })
    }

    fn sync(&self, fd: Fd) -> Result<()> {
        let Some(sync) = self.0.sync else { return Posix.sync(fd) };
        // SAFETY: the table's contract.
        Errno::check(unsafe { sync(fd) } as isize).map(drop)
    }

    fn check_descriptor(&self, fd: Fd) -> Result<()> {
        let Some(check) = self.0.check_descriptor else { return Posix.check_descriptor(fd) };
        // SAFETY: the table's contract.
        Errno::check(unsafe { check(fd) } as isize).map(drop)
    }

    fn waits_for_space(&self) -> bool {
        self.0.wait_for_space.is_some()
    }

    fn wait_for_space(&self, fd: Fd, attempt: u32) -> bool {
        // SAFETY: the table's contract.
        self.0.wait_for_space.is_some_and(|wait| unsafe { wait(fd, attempt) } != 0)
    }

    fn allocate_large(&self, mut size: usize) -> Result<NonNull<[u8]>> {
        let Some(allocate) = self.0.allocate_large else { return Posix.allocate_large(size) };
        // SAFETY: `size` is a valid place to read and write.
        let start = NonNull::new(unsafe { allocate(&mut size) }).ok_or(Errno(libc::ENOMEM))?;
        Ok(NonNull::slice_from_raw_parts(start.cast(), size))
    }

    unsafe fn free_large(&self, memory: NonNull<[u8]>) {
        // SAFETY: `install` pairs each allocator with its own free function.
        unsafe {
            match self.0.free_large {
                Some(free) => free(memory.as_ptr().cast(), memory.len()),
                None => Posix.free_large(memory),
            }
        }
    }

    fn spawn(&self, body: Box<dyn FnOnce() + Send>) -> Result<Thread> {
        let Some(create) = self.0.create_thread else { return Posix.spawn(body) };
        // SAFETY: the table's contract makes `create` behave like pthread_create.
        unsafe { start_pthread(body, |id, main: ThreadMain, argument| create(id, main, argument)) }
    }
}
