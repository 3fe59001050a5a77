//! A persistent B+tree, ordered by a 32-bit tag and then by key.
//!
//! A clone shares every node. A change copies the shared nodes on its path and
//! works in place on those it already owns; reference counts free a node with
//! the last tree that reaches it. The map is one [`Tree`] whose keys all have
//! one tag. The cache is a [`Table`] of small trees, tagged by hash.

mod node;
mod range;
mod root;
mod slots;
mod table;

use std::borrow::Borrow;

use node::Growth;
pub use range::Range;
use root::Root;
pub(super) use table::Table;

use super::Result;
use super::ledger::Ledger;
use super::shared::Shared;

pub(super) type Tag = u32;

#[repr(C)]
pub(super) struct Entry<K, V> {
    pub(super) key: K,
    pub(super) value: V,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals {
    pub(super) entries: usize,
    /// Charged for every entry and node within reach.
    pub(super) bytes: usize,
}

pub(super) struct Tree<K, V> {
    root: Root<K, V>,
    totals: Totals,
}

impl<K, V> Tree<K, V> {
    pub(super) fn totals(&self) -> Totals {
        self.totals
    }

    pub(super) fn get<Q: Ord + ?Sized>(&self, tag: Tag, key: &Q) -> Option<&Shared<Entry<K, V>>>
    where
        K: Borrow<Q>,
    {
        self.root.get(tag, key)
    }

    /// Returns the entry that `entry` replaces.
    pub(super) fn insert(
        &mut self,
        tag: Tag,
        entry: Shared<Entry<K, V>>,
        ledger: &Ledger,
    ) -> Result<Option<Shared<Entry<K, V>>>>
    where
        K: Ord,
    {
        self.root.insert(tag, entry, &mut Growth { ledger, totals: &mut self.totals })
    }

    pub(super) fn remove<Q: Ord + ?Sized>(
        &mut self,
        tag: Tag,
        key: &Q,
        ledger: &Ledger,
    ) -> Result<Option<Shared<Entry<K, V>>>>
    where
        K: Borrow<Q>,
    {
        // Looking first spares the copy of a path that would not change.
        if self.get(tag, key).is_none() {
            return Ok(None);
        }
        self.root.remove(tag, key, &mut Growth { ledger, totals: &mut self.totals })
    }

    /// Checks the shape and the order, and recounts the totals.
    #[cfg(test)]
    pub(super) fn validate(&self)
    where
        K: Ord,
    {
        let mut recount = Totals::default();
        self.root.validate(&mut recount);
        assert_eq!(recount, self.totals);
    }
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        Self { root: Root(None), totals: Totals::default() }
    }
}

impl<K, V> Clone for Tree<K, V> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), totals: self.totals }
    }
}
