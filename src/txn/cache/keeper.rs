//! The work done under the write lock: keeping the index and the policy in step.
//!
//! # Invariants
//!
//! 1. Between turns, the policy's residents are exactly the newest index's
//!    entries.
//! 2. A commit records its keys in the history before any offer is examined.
//!
//! A cache may always forget. So when an allocation fails half way, or a key's
//! or value's own code panics, the turn empties both index and policy, which
//! needs no memory, and a commit still takes effect.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::Relaxed;

use super::Cache;
use super::history::History;
use super::item::{Hit, Index, Item};
use super::meters::{EPOCHS_PER_TURNOVER, Meters, count};
use super::policy::Policy;
use crate::txn::Result;
use crate::txn::ledger::Ledger;
use crate::txn::versions::Turn;

pub(super) struct Keeper<K, V> {
    pub(super) policy: Policy<K, V>,
    pub(super) history: History,
    admitted_this_epoch: usize,
}

impl<K, V> Keeper<K, V> {
    pub(super) fn new(capacity: usize) -> Result<Self> {
        let (policy, history) = (Policy::new(capacity), History::new()?);
        Ok(Self { policy, history, admitted_this_epoch: 0 })
    }
}

pub(super) type CacheTurn<'a, K, V> = Turn<'a, Index<K, V>, Keeper<K, V>>;

/// The next index, and the policy that is changed along with it.
pub(super) struct Update<'a, K, V> {
    keeper: &'a mut Keeper<K, V>,
    index: Index<K, V>,
    changed: bool,
    ledger: &'a Ledger,
    meters: &'a Meters,
}

impl<K: Ord, V> Cache<K, V> {
    /// Runs `changes`, includes the queued offers, and publishes the outcome
    /// as `generation`.
    pub(super) fn update(
        &self,
        mut turn: CacheTurn<'_, K, V>,
        generation: u64,
        changes: impl FnOnce(&mut Update<'_, K, V>) -> Result<()>,
    ) {
        let mut update = Update {
            index: turn.base.content.clone(),
            changed: generation != turn.base.generation,
            ledger: turn.ledger(),
            keeper: &mut turn.state,
            meters: &self.meters,
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            changes(&mut update)?;
            self.offers.drain().try_for_each(|batch| {
                update.promote(batch.hits);
                batch.loads.iter().try_for_each(|(item, loaded_in)| update.offer(item, *loaded_in))
            })
        }));
        // Dropped after publishing, since a value's `Drop` may panic too.
        let _forgotten = (!matches!(outcome, Ok(Ok(())))).then(|| {
            count(&self.meters.policy.resets, 1);
            update.clear()
        });
        let Update { keeper, index, changed, .. } = update;
        self.meters.observe(&keeper.policy);
        if changed {
            turn.publish(index, generation);
        }
        if let Err(panic) = outcome {
            resume_unwind(panic);
        }
    }
}

impl<K: Ord, V> Update<'_, K, V> {
    pub(super) fn promote(&mut self, hits: impl IntoIterator<Item = Hit>) {
        let epoch = self.meters.epoch();
        hits.into_iter().for_each(|hit| self.keeper.policy.promote(hit, epoch));
    }

    /// Takes what a reader of `generation` loaded, if it is still true.
    pub(super) fn offer(&mut self, item: &Item<K, V>, generation: u64) -> Result<()> {
        if self.keeper.history.is_stale(item.value.hash, generation) {
            count(&self.meters.policy.offers_stale, 1);
        } else if let Some(resident) = self.index.get(item.tag(), &item.key) {
            self.promote([resident.hit()]);
        } else if self.fits(item) {
            self.write(item)?;
            count(&self.meters.policy.offers_admitted, 1);
        }
        Ok(())
    }

    /// Stores a value, or applies an invalidation. A value too large to keep
    /// still displaces the old one.
    pub(super) fn write(&mut self, item: &Item<K, V>) -> Result<()> {
        self.changed = true;
        let keep = item.value.value.is_some() && self.fits(item);
        let old = match keep {
            true => self.index.insert(item.tag(), item.clone(), self.ledger)?,
            false => self.index.remove(item.tag(), &item.key, self.ledger)?,
        };
        if let Some(old) = &old {
            self.keeper.policy.forget(old);
        }
        if keep {
            self.keeper.policy.admit(item, evictor(&mut self.index, self.ledger, self.meters))?;
            if old.is_some() || item.value.reused.load(Relaxed) {
                self.promote([item.hit()]);
            }
            self.age(item.cost());
        }
        Ok(())
    }

    pub(super) fn resize(&mut self, capacity: usize) -> Result<()> {
        self.changed = true;
        self.keeper.policy.resize(capacity, evictor(&mut self.index, self.ledger, self.meters))
    }

    /// Returns what the cache held.
    pub(super) fn clear(&mut self) -> (Index<K, V>, Policy<K, V>) {
        self.changed = true;
        let empty = Policy::new(self.keeper.policy.capacity());
        (mem::take(&mut self.index), mem::replace(&mut self.keeper.policy, empty))
    }

    fn fits(&self, item: &Item<K, V>) -> bool {
        item.cost() <= self.keeper.policy.capacity()
    }

    fn age(&mut self, admitted_bytes: usize) {
        self.keeper.admitted_this_epoch += admitted_bytes;
        if self.keeper.admitted_this_epoch >= self.keeper.policy.capacity() / EPOCHS_PER_TURNOVER {
            self.keeper.admitted_this_epoch = 0;
            self.meters.end_epoch();
        }
    }
}

fn evictor<K: Ord, V>(
    index: &mut Index<K, V>,
    ledger: &Ledger,
    meters: &Meters,
) -> impl FnMut(Item<K, V>) -> Result<()> {
    |victim| {
        count(&meters.policy.evictions, 1);
        index.remove(victim.tag(), &victim.key, ledger).map(drop)
    }
}
