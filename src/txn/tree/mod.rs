//! A persistent B+tree, ordered by a 32-bit tag and then by key.
//!
//! A clone shares every node. A change copies the shared nodes on its path and
//! works in place on those it already owns; reference counts free a node with
//! the last tree that reaches it. The map gives all keys one tag. The cache
//! uses their hash, so a lookup compares a single key, and colliding hashes
//! cost no more than a search of the map.

mod node;
mod range;
mod slots;

use std::borrow::Borrow;

use node::{Growth, Node};
pub use range::Range;
use slots::{Slots, WIDTH};

use super::Result;
use super::ledger::Ledger;
use super::shared::Shared;
use super::versions::Content;

pub(super) type Tag = u32;

#[repr(C)]
pub(super) struct Entry<K, V> {
    pub(super) key: K,
    pub(super) value: V,
}

pub(super) struct Tree<K, V> {
    root: Option<Shared<Node<K, V>>>,
    len: usize,
    nodes: usize,
    entry_bytes: usize,
}

impl<K, V> Tree<K, V> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn get<Q: Ord + ?Sized>(&self, tag: Tag, key: &Q) -> Option<&Shared<Entry<K, V>>>
    where
        K: Borrow<Q>,
    {
        let mut node = self.root.as_deref()?;
        loop {
            match node {
                Node::Branch(children) => node = &children[children.route(tag, key)],
                Node::Leaf(entries) => return entries.get(entries.find(tag, key).ok()?),
            }
        }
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
        let mut growth = Growth { ledger, nodes: &mut self.nodes };
        let root = match &mut self.root {
            Some(root) => root,
            empty => empty.insert(growth.add(Node::Leaf(Slots::new()))?),
        };
        if root.len() == WIDTH {
            let mut above = Slots::new();
            above.insert(0, root.first_tag(), root.clone());
            *root = growth.add(Node::Branch(above))?;
        }
        let bytes = entry.charged_bytes();
        let old = root.make_mut(ledger)?.insert(tag, entry, &mut growth)?;
        self.len += 1;
        self.entry_bytes += bytes;
        Ok(old.inspect(|old| self.discount(old)))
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
        let (Some(_), Some(root)) = (self.get(tag, key).map(drop), &mut self.root) else {
            return Ok(None);
        };
        let mut growth = Growth { ledger, nodes: &mut self.nodes };
        let old = root.make_mut(ledger)?.remove(tag, key, &mut growth);
        self.shorten();
        Ok(old?.inspect(|old| self.discount(old)))
    }

    /// Drops roots that have one child or no entry.
    fn shorten(&mut self) {
        loop {
            self.root = match self.root.as_deref() {
                Some(Node::Branch(children)) if children.len() == 1 => Some(children[0].clone()),
                Some(Node::Leaf(entries)) if entries.len() == 0 => None,
                _ => return,
            };
            self.nodes -= 1;
        }
    }

    fn discount(&mut self, entry: &Shared<Entry<K, V>>) {
        self.len -= 1;
        self.entry_bytes -= entry.charged_bytes();
    }
}

impl<K, V> Content for Tree<K, V> {
    fn linked_bytes(&self) -> usize {
        self.nodes * Shared::<Node<K, V>>::BYTES + self.entry_bytes
    }

    fn unaccounted_bytes(&self) -> usize {
        0
    }
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        Self { root: None, len: 0, nodes: 0, entry_bytes: 0 }
    }
}

impl<K, V> Clone for Tree<K, V> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), ..*self }
    }
}

#[cfg(test)]
impl<K: Ord, V> Tree<K, V> {
    /// Checks the shape and the order, and recounts the bookkeeping.
    pub(super) fn validate(&self) {
        let mut level: Vec<&Node<K, V>> = self.root.as_deref().into_iter().collect();
        let (mut nodes, mut found) = (0, Vec::new());
        while !level.is_empty() {
            assert!(found.is_empty(), "leaves at two depths");
            for node in std::mem::take(&mut level) {
                assert!(nodes == 0 || node.len() >= slots::MIN_FILL);
                nodes += 1;
                for at in 0..node.len() {
                    match node {
                        Node::Leaf(entries) => found.push((entries.tag(at), &entries[at])),
                        Node::Branch(children) => {
                            assert_eq!(children.tag(at), children[at].first_tag());
                            level.push(&children[at]);
                        }
                    }
                }
            }
        }
        assert!(found.is_sorted_by(|a, b| (a.0, &a.1.key) < (b.0, &b.1.key)));
        let bytes = found.iter().map(|(_, entry)| entry.charged_bytes()).sum();
        assert_eq!((nodes, found.len(), bytes), (self.nodes, self.len, self.entry_bytes));
    }
}
