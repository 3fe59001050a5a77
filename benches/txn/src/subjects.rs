//! The three caches behind one interface.
//!
//! The peers are compiled into this program, with values that are cheap to
//! clone. Like Penstock they take byte strings of any length as keys. Each is
//! also measured with keys whose length is fixed when it is compiled, which
//! saves it a cache miss.

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use concread::arcache::{ARCache, ARCacheBuilder};

use crate::penstock;

pub const KEY_BYTES: usize = 23;
pub const VALUE_BYTES: usize = 256;
pub type Key = [u8; KEY_BYTES];

pub trait Subject: Sync {
    fn name() -> String;
    fn with_room_for(entries: usize) -> Self;
    /// Stores one value, in a transaction of its own.
    fn commit(&self, key: &Key, value: &[u8]);
    /// Looks up resident `keys` in one transaction, and checks what comes back.
    fn look_up(&self, keys: &[Key]);
}

/// Every value begins with its key.
pub fn value_of(key: &Key) -> [u8; VALUE_BYTES] {
    std::array::from_fn(|at| key[at % KEY_BYTES])
}

fn check(key: &Key, value: Option<&[u8]>) {
    let value = value.expect("the key is resident");
    assert!(value.len() == VALUE_BYTES && value.first_chunk() == Some(key));
}

impl Subject for penstock::Cache {
    fn name() -> String {
        "penstock".into()
    }

    fn with_room_for(entries: usize) -> Self {
        Self::new(entries, KEY_BYTES + VALUE_BYTES)
    }

    fn commit(&self, key: &Key, value: &[u8]) {
        Self::commit(self, key, value);
    }

    fn look_up(&self, keys: &[Key]) {
        let reader = self.read();
        keys.iter().for_each(|key| check(key, reader.get(key)));
    }
}

pub trait PeerKey:
    Borrow<Self::Borrowed> + From<Key> + Clone + Debug + Hash + Ord + Send + Sync + 'static
{
    type Borrowed: Hash + Ord + ?Sized;
    const REMARK: &str;

    fn lend(key: &Key) -> &Self::Borrowed;
}

impl PeerKey for Box<[u8]> {
    type Borrowed = [u8];
    const REMARK: &str = "";

    fn lend(key: &Key) -> &[u8] {
        key
    }
}

impl PeerKey for Key {
    type Borrowed = Key;
    const REMARK: &str = " (fixed-size keys)";

    fn lend(key: &Key) -> &Key {
        key
    }
}

pub type Concread<K> = ARCache<K, Arc<[u8]>>;

impl<K: PeerKey> Subject for Concread<K> {
    fn name() -> String {
        format!("concread{}", K::REMARK)
    }

    fn with_room_for(entries: usize) -> Self {
        ARCacheBuilder::new().set_size(entries, 16).build().expect("the sizes are valid")
    }

    fn commit(&self, key: &Key, value: &[u8]) {
        let mut writer = self.write();
        writer.insert(K::from(*key), value.into());
        writer.commit();
    }

    fn look_up(&self, keys: &[Key]) {
        let mut reader = self.read();
        keys.iter().for_each(|key| check(key, reader.get(K::lend(key)).map(|value| &**value)));
    }
}

pub type QuickCache<K> = quick_cache::sync::Cache<K, Arc<[u8]>>;

impl<K: PeerKey> Subject for QuickCache<K> {
    fn name() -> String {
        format!("quick_cache{}", K::REMARK)
    }

    fn with_room_for(entries: usize) -> Self {
        Self::new(entries)
    }

    fn commit(&self, key: &Key, value: &[u8]) {
        self.insert(K::from(*key), value.into());
    }

    fn look_up(&self, keys: &[Key]) {
        keys.iter().for_each(|key| check(key, self.get(K::lend(key)).as_deref()));
    }
}
