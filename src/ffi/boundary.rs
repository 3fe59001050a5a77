//! What every entry point does at the edge: stop panics and report errors.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::host;
use crate::host::{Errno, Result};

/// Runs `body`, or returns `on_panic()` if it panics.
#[inline(always)]
pub(super) fn catch_panic<T>(on_panic: impl FnOnce() -> T, body: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|_| on_panic())
}

/// Runs `body`. An error is stored in `errno` and the host's own error number
/// and gives `failure`; so does a panic, as `ENOTRECOVERABLE`.
#[inline(always)]
pub(super) fn or_errno<T>(failure: T, body: impl FnOnce() -> Result<T>) -> T {
    catch_panic(|| Err(Errno(libc::ENOTRECOVERABLE)), body).unwrap_or_else(|error| {
        host::current().set_error(error);
        failure
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_the_failure_result_and_errno() {
        assert_eq!(or_errno(-1, || panic!("a bug")), -1);
        assert_eq!(Errno::last(), Errno(libc::ENOTRECOVERABLE));
    }
}
