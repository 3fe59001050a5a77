//! What all pools remember about blocks that are not in the cache.
//!
//! Both tables are lossy and every access is Relaxed: a lost or stale entry
//! costs a miss at worst.

use super::{Admission, Reason};
use crate::key_cache::geometry::Key;
use crate::key_cache::memory::{Arena, Carved};
use crate::key_cache::settings::{Setting, Settings};
use crate::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(crate) struct History {
    ghosts: Carved<AtomicU32>,
    /// The length of the run that expects each block next, under its fingerprint.
    runs: Carved<AtomicU32>,
}

fn entry(table: &[AtomicU32], key: Key) -> (&AtomicU32, u32) {
    let mixed = (key.block ^ (key.fd as u64) << 40).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let hash = (mixed ^ mixed >> 31).wrapping_mul(0x94d0_49bb_1331_11eb);
    (&table[(((hash >> 32) * table.len() as u64) >> 32) as usize], hash as u32 | 1 << 31)
}

impl History {
    pub(crate) fn new(arena: &mut Arena, blocks: usize) -> Self {
        Self { ghosts: arena.carve(blocks), runs: arena.carve((blocks / 2).min(1024)) }
    }

    /// Decides where a missed block goes. Called once per miss, with no lock.
    pub(crate) fn classify(&self, key: Key, reason: Reason, settings: &Settings) -> Admission {
        match reason {
            Reason::Wanted => return Admission::Protected,
            Reason::Carried => return Admission::Probation,
            Reason::Read if self.run_length(key) > settings.get(Setting::ScanThreshold) => {
                return Admission::Scan;
            }
            Reason::Read | Reason::Write => {}
        }
        let (ghost, fingerprint) = entry(&self.ghosts, key);
        if ghost.load(Relaxed) == fingerprint { Admission::Protected } else { Admission::Probation }
    }

    fn run_length(&self, key: Key) -> u64 {
        let (run, fingerprint) = entry(&self.runs, key);
        let seen = run.load(Relaxed);
        let length =
            if seen >> 16 == fingerprint >> 16 { (seen as u16).saturating_add(1) } else { 1 };
        let (run, fingerprint) = entry(&self.runs, Key { block: key.block + 1, ..key });
        run.store(fingerprint & !0xffff | u32::from(length), Relaxed);
        length.into()
    }

    pub(super) fn remember(&self, key: Key) {
        let (ghost, fingerprint) = entry(&self.ghosts, key);
        ghost.store(fingerprint, Relaxed);
    }
}
