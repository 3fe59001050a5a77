//! Read transactions on the cache.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::Cache;
use super::item::Index;
use super::meters::count;
use super::session::Session;
use crate::txn::versions::Snapshot;
use crate::txn::{Error, Result, Tail, Weigh};

/// Queued loads may cost the capacity divided by this.
const QUEUE_SHARE: usize = 4;

/// A read transaction on a [`Cache`]: a snapshot, and what it loaded itself.
///
/// Dropping it offers its loads and hits to the cache. If the write lock is
/// free it applies them, and any that are queued; otherwise it queues them.
pub struct CacheReader<'a, K: Ord, V> {
    session: Session<'a, K, V>,
    snapshot: Snapshot<'a, Index<K, V>>,
}

impl<'a, K: Hash + Ord + Weigh, V: Weigh> CacheReader<'a, K, V> {
    #[inline]
    pub(super) fn begin(cache: &'a Cache<K, V>) -> Result<Self> {
        Ok(Self { snapshot: cache.versions.read()?, session: Session::new(cache) })
    }

    /// The value of `key`. Never waits.
    #[inline]
    pub fn get<Q: Hash + Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.session.get(&self.snapshot.content, key, Session::queue_hits)
    }

    /// Keeps a value loaded after a miss, for this transaction and as an offer.
    /// It must have been loaded after the transaction began.
    pub fn offer(&self, key: K, value: V) -> Result<&V> {
        self.offer_with_tail(key, &[], |_| value)
    }

    /// Copies `tail` into the entry's own allocation, and tells `value` where.
    pub(crate) fn offer_with_tail(
        &self,
        key: K,
        tail: Tail<'_>,
        value: impl FnOnce(NonNull<u8>) -> V,
    ) -> Result<&V> {
        self.session.bring_value(key, tail, value)
    }

    /// The value of `key`, which on a miss is loaded and [offered](Self::offer).
    pub fn get_or_load<E: From<Error>>(
        &self,
        key: K,
        load: impl FnOnce(&K) -> std::result::Result<V, E>,
    ) -> std::result::Result<&V, E> {
        match self.get(&key) {
            Some(value) => Ok(value),
            None => load(&key).and_then(|value| Ok(self.offer(key, value)?)),
        }
    }
}

impl<K: Ord, V> CacheReader<'_, K, V> {
    fn hand_over(&self) {
        let (session, cache) = (&self.session, self.session.cache);
        let (loads, loaded_in) = (session.log(), self.snapshot.generation);
        if let Some(turn) = cache.versions.try_write() {
            // Loads change no key's meaning, so the generation stays.
            let generation = turn.base.generation;
            cache.update(turn, generation, |update| {
                update.promote(session.take_hits());
                loads.iter().try_for_each(|item| update.offer(item, loaded_in))
            });
            return;
        }
        session.queue_hits();
        if !loads.is_empty() {
            let max_bytes = cache.meters.policy.capacity.load(Relaxed) / QUEUE_SHARE;
            let dropped = cache.offers.push_loads(&loads, loaded_in, max_bytes);
            count(&cache.meters.own().offers_dropped, dropped);
        }
    }
}

impl<K: Ord, V> Drop for CacheReader<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        let session = &self.session;
        session.count_lookups(&self.snapshot.content);
        let has_work =
            session.has_hits() || !session.log().is_empty() || !session.cache.offers.is_empty();
        if has_work && !std::thread::panicking() {
            self.hand_over();
        }
    }
}
