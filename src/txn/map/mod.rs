//! An ordered map that copies only the path it changes.

use std::borrow::Borrow;
use std::ops::{Deref, RangeBounds};

use super::shared::Shared;
use super::tree::{Entry, Range, Tag, Tree};
use super::versions::{Content, Snapshot, Turn, Versions};
use super::weigh::weigh_pair;
use super::{Result, Usage, Weigh};

/// With one tag for all, the tree is ordered by key alone.
const TAG: Tag = 0;

/// An ordered copy-on-write B+tree. Keys and values are never cloned.
/// [The module](super) has an example.
pub struct Map<K, V>(Versions<MapView<K, V>>);

/// The contents of a [`Map`] at one moment. A clone shares every node.
pub struct MapView<K, V>(Tree<K, V>);

/// A read transaction on a [`Map`]. It dereferences to its snapshot.
pub struct MapReader<'a, K, V>(Snapshot<'a, MapView<K, V>>);

/// A write transaction on a [`Map`]. It dereferences to the contents as changed
/// so far. Dropping it rolls back.
pub struct MapWriter<'a, K, V> {
    turn: Turn<'a, MapView<K, V>>,
    draft: MapView<K, V>,
    /// Kept to the end, since C callers may still point into them.
    displaced: Vec<Shared<Entry<K, V>>>,
}

impl<K: Ord + Weigh, V: Weigh> Map<K, V> {
    /// An empty map.
    pub fn new() -> Result<Self> {
        Versions::new(MapView(Tree::default()), ()).map(Self)
    }

    /// Begins a read transaction. Never waits.
    pub fn read(&self) -> Result<MapReader<'_, K, V>> {
        self.0.read().map(MapReader)
    }

    /// Begins a write transaction, waiting for another thread's to end.
    pub fn write(&self) -> Result<MapWriter<'_, K, V>> {
        let turn = self.0.write()?;
        Ok(MapWriter { draft: turn.base.content.clone(), turn, displaced: Vec::new() })
    }

    /// Memory in use. Never waits.
    pub fn usage(&self) -> Result<Usage> {
        self.0.usage()
    }

    pub(crate) fn has_transactions(&self) -> bool {
        self.0.has_transactions()
    }
}

impl<K: Ord, V> MapView<K, V> {
    /// The value of `key`.
    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.0.get(TAG, key).map(|entry| &entry.value)
    }

    /// The entries within `bounds`, in ascending order. Reversed bounds hold none.
    pub fn range<Q: Ord + ?Sized>(&self, bounds: impl RangeBounds<Q>) -> Range<'_, K, V>
    where
        K: Borrow<Q>,
    {
        self.0.range(TAG, bounds.start_bound(), bounds.end_bound())
    }

    /// Every entry, in ascending order.
    pub fn iter(&self) -> Range<'_, K, V> {
        self.range::<K>(..)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.0.totals().entries
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K, V> Clone for MapView<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> Content for MapView<K, V> {
    fn linked_bytes(&self) -> usize {
        self.0.totals().bytes
    }
}

impl<K, V> Deref for MapReader<'_, K, V> {
    type Target = MapView<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.0.content
    }
}

impl<K: Ord + Weigh, V: Weigh> MapWriter<'_, K, V> {
    /// Sets the value of `key`, and says whether the key is new.
    pub fn insert(&mut self, key: K, value: V) -> Result<bool> {
        let (ledger, weight) = (self.turn.ledger(), weigh_pair(&key, &value));
        let entry = Shared::new(Entry { key, value }, ledger, weight)?;
        self.displaced.try_reserve(1)?;
        let old = self.draft.0.insert(TAG, entry, ledger)?;
        Ok(!self.keep(old))
    }

    /// Removes `key`, and says whether it was there.
    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.displaced.try_reserve(1)?;
        let old = self.draft.0.remove(TAG, key, self.turn.ledger())?;
        Ok(self.keep(old))
    }

    /// Shows all changes at once to readers that begin from now on.
    pub fn commit(self) {
        self.turn.commit(self.draft);
    }

    fn keep(&mut self, old: Option<Shared<Entry<K, V>>>) -> bool {
        old.map(|entry| self.displaced.push(entry)).is_some()
    }
}

impl<K, V> Deref for MapWriter<'_, K, V> {
    type Target = MapView<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.draft
    }
}

#[cfg(all(test, not(any(penstock_loom, penstock_shuttle))))]
mod tests;
