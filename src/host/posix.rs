//! The system calls behind the default [`Host`](super::Host) methods.

use std::ptr::{self, NonNull};

use super::{Errno, Fd, Out, Result, Thread, start_pthread};

fn file_offset(offset: u64) -> Result<libc::off_t> {
    offset.try_into().map_err(|_| Errno(libc::EINVAL))
}

pub(super) fn pread(fd: Fd, mut out: Out<'_>, offset: u64) -> Result<usize> {
    let offset = file_offset(offset)?;
    // SAFETY: `out` is writable for its length.
    Errno::check(unsafe { libc::pread(fd, out.as_mut_ptr().cast(), out.len(), offset) })
}

pub(super) fn pwrite(fd: Fd, bytes: &[u8], offset: u64) -> Result<usize> {
    let offset = file_offset(offset)?;
    // SAFETY: `bytes` is readable for its length.
    Errno::check(unsafe { libc::pwrite(fd, bytes.as_ptr().cast(), bytes.len(), offset) })
}

pub(super) fn sync(fd: Fd) -> Result<()> {
    // SAFETY: takes no pointers.
    Errno::check(unsafe { libc::fdatasync(fd) } as isize).map(drop)
}

pub(super) fn check_descriptor(fd: Fd) -> Result<()> {
    // SAFETY: takes no pointers and changes nothing.
    Errno::check(unsafe { libc::fcntl(fd, libc::F_GETFD) } as isize).map(drop)
}

pub(super) fn map(size: usize) -> Result<NonNull<[u8]>> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new anonymous mapping touches no existing memory.
    let start = unsafe { libc::mmap(ptr::null_mut(), size, access, kind, -1, 0) };
    match NonNull::new(start.cast::<u8>()) {
        Some(mapped) if start != libc::MAP_FAILED => {
            Ok(NonNull::slice_from_raw_parts(mapped, size))
        }
        _ => Err(Errno(libc::ENOMEM)),
    }
}

/// # Safety
///
/// `memory` came from [`map`] and is never used again.
pub(super) unsafe fn unmap(memory: NonNull<[u8]>) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(memory.as_ptr().cast(), memory.len()) };
}

pub(super) fn spawn(body: Box<dyn FnOnce() + Send>) -> Result<Thread> {
    // SAFETY: pthread_create is the behaviour that `start_pthread` asks for,
    // and it passes valid arguments.
    unsafe {
        start_pthread(body, |id, main, argument| {
            libc::pthread_create(id, ptr::null(), main, argument)
        })
    }
}
