//! ARC's four lists, linked by index within one array.

use crate::txn::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum List {
    Recent,
    Frequent,
    RecentGhosts,
    FrequentGhosts,
    Free,
}

const LISTS: usize = 5;
const NONE: u32 = u32::MAX;

pub(super) struct Member<T> {
    pub(super) list: List,
    pub(super) bytes: usize,
    pub(super) hash: u64,
    /// `None` for a ghost.
    pub(super) item: Option<T>,
    newer: u32,
    older: u32,
}

#[derive(Clone, Copy)]
struct Ends {
    newest: u32,
    oldest: u32,
    bytes: usize,
}

pub(super) struct Lists<T> {
    members: Vec<Member<T>>,
    ends: [Ends; LISTS],
}

impl<T> Lists<T> {
    pub(super) fn new() -> Self {
        Self { members: Vec::new(), ends: [Ends { newest: NONE, oldest: NONE, bytes: 0 }; LISTS] }
    }

    pub(super) fn bytes(&self, list: List) -> usize {
        self.ends[list as usize].bytes
    }

    pub(super) fn oldest(&self, list: List) -> Option<u32> {
        Some(self.ends[list as usize].oldest).filter(|&place| place != NONE)
    }

    pub(super) fn get(&self, place: u32) -> Option<&Member<T>> {
        self.members.get(place as usize)
    }

    /// Adds a newest member, and returns its place.
    pub(super) fn push(&mut self, list: List, item: T, hash: u64, bytes: usize) -> Result<u32> {
        let member = Member { list, bytes, hash, item: Some(item), newer: NONE, older: NONE };
        let place = if let Some(place) = self.oldest(List::Free) {
            self.unlink(place);
            self.members[place as usize] = member;
            place
        } else if self.members.len() < NONE as usize {
            self.members.try_reserve(1)?;
            self.members.push(member);
            self.members.len() as u32 - 1
        } else {
            return Err(Error::OutOfMemory);
        };
        self.link(place, list);
        Ok(place)
    }

    /// Makes the member at `place` the newest of `list`.
    pub(super) fn move_to(&mut self, place: u32, list: List) -> &mut Member<T> {
        self.unlink(place);
        self.link(place, list);
        &mut self.members[place as usize]
    }

    fn link(&mut self, place: u32, list: List) {
        let (ends, member) = (&mut self.ends[list as usize], &mut self.members[place as usize]);
        (member.list, member.newer, member.older) = (list, NONE, ends.newest);
        ends.bytes += member.bytes;
        match ends.newest {
            NONE => ends.oldest = place,
            newest => self.members[newest as usize].newer = place,
        }
        ends.newest = place;
    }

    fn unlink(&mut self, place: u32) {
        let Member { list, bytes, newer, older, .. } = self.members[place as usize];
        let ends = &mut self.ends[list as usize];
        ends.bytes -= bytes;
        match newer {
            NONE => ends.newest = older,
            _ => self.members[newer as usize].older = older,
        }
        match older {
            NONE => ends.oldest = newer,
            _ => self.members[older as usize].newer = newer,
        }
    }

    /// The members of `list`, oldest first.
    #[cfg(test)]
    pub(super) fn walk(&self, list: List) -> impl Iterator<Item = &Member<T>> {
        let oldest = self.oldest(list).and_then(|place| self.get(place));
        std::iter::successors(oldest, |member| self.get(member.newer))
    }
}
