//! A fast hash under a secret that each cache draws for itself.
//!
//! Each step multiplies two secret-masked words and folds the product, as in
//! Wang Yi's wyhash. It is not cryptographic, and need not be: a bucket is a
//! tree that breaks ties by key, so even equal hashes keep lookups logarithmic
//! and right. They could only blur the ghosts and refuse more offers.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};

pub(super) struct KeyedHash([u64; 3]);

impl KeyedHash {
    pub(super) fn new() -> Self {
        // A model must repeat itself to be explored.
        if cfg!(any(penstock_loom, penstock_shuttle)) {
            return Self([0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb]);
        }
        let random = RandomState::new();
        Self([0, 1, 2].map(|word| random.hash_one(word)))
    }

    #[inline]
    pub(super) fn of<Q: Hash + ?Sized>(&self, key: &Q) -> u64 {
        let mut state = State { sum: self.0[0], secret: self };
        key.hash(&mut state);
        state.finish()
    }
}

struct State<'a> {
    sum: u64,
    secret: &'a KeyedHash,
}

#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl State<'_> {
    #[inline]
    fn mix(&mut self, words: u128) {
        self.sum = fold(words as u64 ^ self.sum, (words >> 64) as u64 ^ self.secret.0[1]);
    }
}

impl Hasher for State<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        // The last words overlap earlier ones, so the length must count too.
        self.sum = self.sum.rotate_left(bytes.len() as u32);
        if let (Some((first, mut rest)), Some(last)) =
            (bytes.split_first_chunk(), bytes.last_chunk())
        {
            self.mix(u128::from_le_bytes(*first));
            while let Some((chunk, after @ [_, ..])) = rest.split_first_chunk() {
                self.mix(u128::from_le_bytes(*chunk));
                rest = after;
            }
            self.mix(u128::from_le_bytes(*last));
        } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            let [low, high] = [first, last].map(|word| u128::from(u64::from_le_bytes(*word)));
            self.mix(high << 64 | low);
        } else {
            self.mix(bytes.iter().fold(1, |word, &byte| word << 8 | u128::from(byte)));
        }
    }

    #[inline]
    fn write_usize(&mut self, word: usize) {
        self.mix(word as u128);
    }

    #[inline]
    fn finish(&self) -> u64 {
        fold(self.sum, self.secret.0[2])
    }
}

#[cfg(all(test, not(any(penstock_loom, penstock_shuttle))))]
mod tests {
    use std::collections::HashSet;

    use super::KeyedHash;

    #[test]
    fn every_byte_and_the_length_and_the_secret_count() {
        let mut seen = HashSet::new();
        for hash in [KeyedHash::new(), KeyedHash::new()] {
            for len in 0..70 {
                for marked in 0..=len {
                    let key: Vec<u8> = (0..len).map(|at| u8::from(at == marked)).collect();
                    assert!(seen.insert(hash.of(&key)), "{key:?}");
                }
            }
        }
    }
}
