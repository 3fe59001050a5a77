//! Write transactions on the cache.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::hash::Hash;
use std::ptr::NonNull;

use super::Cache;
use super::item::{Hit, Index};
use super::keeper::CacheTurn;
use super::meters::count;
use super::offers::hold_hits;
use super::session::Session;
use crate::txn::{Error, Result, Tail, Weigh};

/// A write transaction on a [`Cache`]. Its changes stay apart from the cache
/// until [`commit`](Self::commit), so dropping it evicts and reorders nothing.
pub struct CacheWriter<'a, K, V> {
    /// `None` once committed.
    turn: Option<CacheTurn<'a, K, V>>,
    session: Session<'a, K, V>,
    /// Hits that the session had no room for. The queue would outlast a rollback.
    earlier_hits: RefCell<Vec<Hit>>,
    /// The newest index, or an empty one after a clear.
    beneath: Index<K, V>,
    /// How many of the session's items came before the last clear.
    cleared_after: Option<usize>,
    capacity: Option<usize>,
}

impl<'a, K: Hash + Ord + Weigh, V: Weigh> CacheWriter<'a, K, V> {
    pub(super) fn begin(cache: &'a Cache<K, V>) -> Result<Self> {
        let turn = cache.versions.write()?;
        Ok(Self {
            beneath: turn.base.content.clone(),
            turn: Some(turn),
            session: Session::new(cache),
            earlier_hits: RefCell::default(),
            cleared_after: None,
            capacity: None,
        })
    }

    /// The value of `key`, with this transaction's changes.
    pub fn get<Q: Hash + Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.session.get(&self.beneath, key, |session| {
            let dropped = hold_hits(&mut self.earlier_hits.borrow_mut(), session.take_hits());
            count(&session.cache.meters.own().hits_dropped, dropped);
        })
    }

    /// Sets the value of `key`. One that costs more than the capacity is seen
    /// by this transaction, and commits as an invalidation.
    pub fn insert(&mut self, key: K, value: V) -> Result<&V> {
        self.insert_with_tail(key, &[], |_| value)
    }

    /// Copies `tail` into the entry's own allocation, and tells `value` where.
    pub(crate) fn insert_with_tail(
        &mut self,
        key: K,
        tail: Tail<'_>,
        value: impl FnOnce(NonNull<u8>) -> V,
    ) -> Result<&V> {
        self.session.bring_value(key, tail, value)
    }

    /// The value of `key`, which on a miss is loaded and [inserted](Self::insert).
    pub fn get_or_load<E: From<Error>>(
        &self,
        key: K,
        load: impl FnOnce(&K) -> std::result::Result<V, E>,
    ) -> std::result::Result<&V, E> {
        if let Some(value) = self.get(&key) {
            return Ok(value);
        }
        let value = load(&key)?;
        Ok(self.session.bring_value(key, &[], |_| value)?)
    }

    /// Removes `key`, and bars older readers from offering it. Call this for
    /// every key whose source changed, whether it is cached or not.
    pub fn invalidate(&mut self, key: K) -> Result<()> {
        self.session.bring(key, &[], |_| None).map(drop)
    }

    /// Invalidates every key.
    pub fn clear(&mut self) {
        self.cleared_after = Some(self.session.hide_own());
        self.beneath = Index::default();
    }

    /// Sets the capacity. The commit evicts what no longer fits.
    pub fn resize(&mut self, capacity_bytes: usize) {
        self.capacity = Some(capacity_bytes);
    }

    /// Shows all changes at once to readers that begin from now on. If memory
    /// runs out, or a key's or value's own code panics, the cache is emptied
    /// instead, so no old value outlives it.
    pub fn commit(mut self) {
        let mut turn = self.turn.take().expect("a transaction commits once");
        let generation = turn.base.generation + 1;
        let log = self.session.log();
        let changes = &log[self.cleared_after.unwrap_or(0)..];
        if self.cleared_after.is_some() {
            turn.state.history.record_clear(generation);
        }
        for item in changes {
            turn.state.history.record_change(item.value.hash, generation);
        }
        self.session.cache.update(turn, generation, |update| {
            update.promote(self.earlier_hits.take().into_iter().chain(self.session.take_hits()));
            if self.cleared_after.is_some() {
                update.clear();
            }
            self.capacity.map_or(Ok(()), |capacity| update.resize(capacity))?;
            changes.iter().try_for_each(|item| update.write(item))
        });
    }
}

impl<K, V> Drop for CacheWriter<'_, K, V> {
    fn drop(&mut self) {
        self.session.count_lookups(&self.beneath);
    }
}
