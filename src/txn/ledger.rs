//! Running totals that follow the lives of allocations.
//!
//! The totals order nothing, so every access is Relaxed and models skip them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// The sum of all live [`Charge`]s made to it.
#[derive(Clone, Default)]
pub(super) struct Ledger(Arc<CachePadded<AtomicUsize>>);

/// Counts towards a ledger until dropped.
pub(super) struct Charge {
    ledger: Ledger,
    amount: usize,
}

impl Ledger {
    pub(super) fn charge(&self, amount: usize) -> Charge {
        self.0.fetch_add(amount, Relaxed);
        Charge { ledger: self.clone(), amount }
    }

    pub(super) fn total(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Charge {
    pub(super) fn amount(&self) -> usize {
        self.amount
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.ledger.0.fetch_sub(self.amount, Relaxed);
    }
}
