//! In-order iteration, without allocation.

use std::borrow::Borrow;
use std::iter::FusedIterator;
use std::ops::Bound;
use std::ptr;

use super::node::Node;
use super::{Entry, Tag, Tree};

/// With ten or more items to a node, this many levels outgrow any memory.
const MAX_HEIGHT: usize = 16;

/// The keys and values of a range of a [`MapView`](crate::txn::MapView), ascending.
pub struct Range<'a, K, V> {
    /// From the root down: a node, and the next of its items to visit.
    path: [Option<(&'a Node<K, V>, usize)>; MAX_HEIGHT],
    depth: usize,
    /// The first entry past the range.
    stop: Option<&'a Entry<K, V>>,
}

impl<K: Ord, V> Tree<K, V> {
    /// For a tree whose entries all have `tag`.
    pub(in crate::txn) fn range<Q: Ord + ?Sized>(
        &self,
        tag: Tag,
        start: Bound<&Q>,
        end: Bound<&Q>,
    ) -> Range<'_, K, V>
    where
        K: Borrow<Q>,
    {
        let mut range = self.seek(tag, start);
        let stop = match end {
            Bound::Included(key) => self.seek(tag, Bound::Excluded(key)).peek(),
            Bound::Excluded(key) => self.seek(tag, Bound::Included(key)).peek(),
            Bound::Unbounded => None,
        };
        let reversed = range.peek().zip(stop).is_some_and(|(first, stop)| first.key > stop.key);
        range.stop = if reversed { range.peek() } else { stop };
        range
    }

    fn seek<Q: Ord + ?Sized>(&self, tag: Tag, start: Bound<&Q>) -> Range<'_, K, V>
    where
        K: Borrow<Q>,
    {
        let mut range = Range { path: [None; MAX_HEIGHT], depth: 0, stop: None };
        let mut next = self.root.0.as_deref();
        while let Some(node) = next.take() {
            let at = match (node, start) {
                (_, Bound::Unbounded) => 0,
                (Node::Branch(children), Bound::Included(key) | Bound::Excluded(key)) => {
                    let at = children.route(tag, key);
                    next = Some(&children[at]);
                    at + 1
                }
                (Node::Leaf(entries), Bound::Included(key)) => {
                    entries.find(tag, key).unwrap_or_else(|after| after)
                }
                (Node::Leaf(entries), Bound::Excluded(key)) => {
                    entries.find(tag, key).map_or_else(|after| after, |at| at + 1)
                }
            };
            range.push(node, at);
        }
        range
    }
}

impl<'a, K, V> Range<'a, K, V> {
    fn push(&mut self, node: &'a Node<K, V>, at: usize) {
        self.path[self.depth] = Some((node, at));
        self.depth += 1;
    }

    fn deepest(&mut self) -> Option<&mut (&'a Node<K, V>, usize)> {
        self.path[self.depth.checked_sub(1)?].as_mut()
    }

    /// Moves the path to the next entry, without passing it.
    fn peek(&mut self) -> Option<&'a Entry<K, V>> {
        loop {
            let (node, at) = self.deepest()?;
            match *node {
                node if *at == node.len() => self.depth -= 1,
                Node::Leaf(entries) => return Some(&entries[*at]),
                Node::Branch(children) => {
                    let child = &children[*at];
                    *at += 1;
                    self.push(child, 0);
                }
            }
        }
    }
}

impl<'a, K, V> Iterator for Range<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        let entry = self.peek()?;
        if self.stop.is_some_and(|stop| ptr::eq(stop, entry)) {
            return None;
        }
        self.deepest()?.1 += 1;
        Some((&entry.key, &entry.value))
    }
}

impl<K, V> FusedIterator for Range<'_, K, V> {}
