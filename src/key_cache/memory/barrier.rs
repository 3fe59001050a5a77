//! A pair of fences of which one is free and the other pays for both.
//!
//! Together, [`Barrier::light`] in one thread and [`Barrier::heavy`] in another
//! act as two `SeqCst` fences. The heavy side uses membarrier(2) to run a real
//! fence on every core that is running this process, so the light side only
//! has to restrain the compiler. Without that call both are real fences.

use std::sync::atomic::compiler_fence;

use crate::sync::atomic::{Ordering::SeqCst, fence};

#[derive(Clone, Copy)]
pub(super) struct Barrier {
    asymmetric: bool,
}

fn membarrier(command: libc::c_int) -> bool {
    // SAFETY: takes no pointers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

impl Barrier {
    pub(super) fn new() -> Self {
        let modelled = cfg!(any(penstock_loom, penstock_shuttle));
        Self {
            asymmetric: !modelled && membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED),
        }
    }

    #[inline]
    pub(super) fn light(self) {
        if self.asymmetric { compiler_fence(SeqCst) } else { fence(SeqCst) }
    }

    pub(super) fn heavy(self) {
        fence(SeqCst);
        // Once registered, only a seccomp filter added later can refuse. Going
        // on would free memory under a reader, so the call must fail instead.
        assert!(!self.asymmetric || membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED));
    }
}
