//! A transactional ARC cache over snapshots of a table of B+trees.
//!
//! Readers see only the table. The lists, ghosts and history belong to whoever
//! holds the write lock: a writer, or a reader that found it free as it ended.

mod hash;
mod history;
mod item;
mod keeper;
mod lists;
mod meters;
mod offers;
mod policy;
mod reader;
mod session;
mod writer;

use std::hash::Hash;

pub use meters::CacheStats;
pub use reader::CacheReader;
pub use writer::CacheWriter;

use super::versions::Versions;
use super::{Result, Weigh};

/// What an entry costs beyond the weight of its key and value: its share of
/// the tree, the lists and the ghosts.
pub const ENTRY_OVERHEAD_BYTES: usize = 256;

/// A cache, bounded in bytes, whose readers each see one consistent snapshot.
///
/// What a reader loads is offered to the cache when it ends, and refused if a
/// commit since the reader began has changed that key. For that to keep the
/// cache true, change the source of the values while a write transaction is
/// open, name each changed key in it, and commit it after the source.
///
/// ```
/// use penstock::txn::{Cache, Error};
///
/// let cache = Cache::<u32, String>::new(1 << 20)?;
/// let old_reader = cache.read()?;
/// old_reader.get_or_load(7, |_| Ok::<_, Error>("old".into()))?;
///
/// let mut change = cache.write()?;
/// change.invalidate(7)?;
/// change.commit();
///
/// assert_eq!(old_reader.get(&7).unwrap(), "old");
/// drop(old_reader);
/// assert_eq!(cache.read()?.get(&7), None);
/// # Ok::<(), Error>(())
/// ```
pub struct Cache<K, V> {
    versions: Versions<item::Index<K, V>, keeper::Keeper<K, V>>,
    offers: offers::Offers<K, V>,
    meters: meters::Meters,
    hash: hash::KeyedHash,
}

impl<K: Hash + Ord + Weigh, V: Weigh> Cache<K, V> {
    /// An empty cache. An entry costs the [weight](Weigh) of its key and value
    /// plus [`ENTRY_OVERHEAD_BYTES`]. Memory is taken as entries arrive.
    pub fn new(capacity_bytes: usize) -> Result<Self> {
        let (keeper, meters) = (keeper::Keeper::new(capacity_bytes)?, meters::Meters::default());
        meters.observe(&keeper.policy);
        Ok(Self {
            versions: Versions::new(item::Index::default(), keeper)?,
            offers: offers::Offers::new(),
            meters,
            hash: hash::KeyedHash::new(),
        })
    }

    /// Begins a read transaction. Never waits.
    #[inline]
    pub fn read(&self) -> Result<CacheReader<'_, K, V>> {
        CacheReader::begin(self)
    }

    /// Begins a write transaction, waiting for another thread's to end.
    pub fn write(&self) -> Result<CacheWriter<'_, K, V>> {
        CacheWriter::begin(self)
    }

    /// Contents, memory and counters. Never waits.
    pub fn stats(&self) -> Result<CacheStats> {
        let entries = self.versions.read()?.content.totals().entries;
        Ok(self.meters.report(self.versions.usage()?, entries))
    }

    pub(crate) fn has_transactions(&self) -> bool {
        self.versions.has_transactions()
    }
}

#[cfg(all(test, penstock_shuttle))]
mod shuttle_models;
#[cfg(all(test, not(any(penstock_loom, penstock_shuttle))))]
mod tests;
