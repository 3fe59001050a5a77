//! Random lookups of resident keys, alone and beside a writer.

use std::cell::LazyCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::subjects::{Concread, Key, QuickCache, Subject, value_of};
use crate::{penstock, sample, wants};

const KEYS: usize = 50_000;
const LOOKUPS_PER_TRANSACTION: usize = 16;
const COMMIT_INTERVAL: Duration = Duration::from_millis(1);
const MEASURE_FOR: Duration = Duration::from_millis(150);

/// Keys are made as they are needed, as a server parses them. A table of them
/// would add a cache miss of the benchmark's own to every lookup.
fn key(number: usize) -> Key {
    let mut key = *b"shop/orders_archive_...";
    key[20..].copy_from_slice(&number.to_le_bytes()[..3]);
    key
}

/// Chosen by Marsaglia's xorshift.
fn random_keys(seed: u64) -> impl FnMut() -> Key {
    let mut state = (seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    move || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        key((((state >> 32) * KEYS as u64) >> 32) as usize)
    }
}

fn filled<S: Subject>() -> S {
    // Twice the room, so that no shard or list of a peer evicts.
    let subject = S::with_room_for(2 * KEYS);
    (0..KEYS).map(key).for_each(|key| subject.commit(&key, &value_of(&key)));
    subject
}

fn look_up_all(subject: &impl Subject) {
    let keys: Vec<Key> = (0..KEYS).map(key).collect();
    keys.chunks(LOOKUPS_PER_TRANSACTION).for_each(|keys| subject.look_up(keys));
}

struct Measurement {
    million_lookups_per_second: f64,
    /// Unlike the rate, this hardly depends on what else the machine runs.
    cpu_nanos_per_lookup: f64,
    commits_per_second: f64,
}

fn thread_cpu_nanos() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

fn measure(subject: &impl Subject, readers: usize, writing: bool) -> Measurement {
    // The previous subject has displaced this one from the processor's caches.
    look_up_all(subject);
    let stop = &AtomicBool::new(false);
    let start = Instant::now();
    thread::scope(|scope| {
        let read = |seed: usize| {
            scope.spawn(move || {
                let (mut next_key, mut lookups) = (random_keys(seed as u64), 0);
                while !stop.load(Relaxed) {
                    subject.look_up(&[(); LOOKUPS_PER_TRANSACTION].map(|()| next_key()));
                    lookups += LOOKUPS_PER_TRANSACTION;
                }
                (lookups as f64, thread_cpu_nanos())
            })
        };
        let threads: Vec<_> = (0..readers).map(read).collect();
        let (mut next_key, mut commits) = (random_keys(readers as u64), 0);
        while writing && start.elapsed() < MEASURE_FOR {
            let key = next_key();
            subject.commit(&key, &value_of(&key));
            commits += 1;
            thread::sleep((COMMIT_INTERVAL * commits).saturating_sub(start.elapsed()));
        }
        thread::sleep(MEASURE_FOR.saturating_sub(start.elapsed()));
        stop.store(true, Relaxed);
        let results = threads.into_iter().map(|thread| thread.join().unwrap());
        let (lookups, nanos) = results.fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        let seconds = start.elapsed().as_secs_f64();
        Measurement {
            million_lookups_per_second: lookups / seconds / 1e6,
            cpu_nanos_per_lookup: nanos / lookups,
            commits_per_second: f64::from(commits) / seconds,
        }
    })
}

/// A row's name, unit and better direction, and its value from the runs
/// without and with a writer.
type Row = (&'static str, &'static str, &'static str, fn(&Measurement, &Measurement) -> f64);

const ROWS: [Row; 5] = [
    ("lookups", "M/s", "higher", |alone, _| alone.million_lookups_per_second),
    ("CPU per lookup", "ns", "lower", |alone, _| alone.cpu_nanos_per_lookup),
    ("lookups beside a writer", "M/s", "higher", |_, beside| beside.million_lookups_per_second),
    ("speed kept beside a writer", "%", "higher", |alone, beside| {
        100.0 * beside.million_lookups_per_second / alone.million_lookups_per_second
    }),
    ("commits made of 1000/s", "/s", "higher", |_, beside| beside.commits_per_second),
];

fn report<S: Subject>(subject: &S, readers: usize, round: u32) {
    let runs = LazyCell::new(|| [false, true].map(|writing| measure(subject, readers, writing)));
    for (name, unit, better, value) in ROWS {
        let row =
            format!("txcache {name}, {readers} thread{}", if readers == 1 { "" } else { "s" });
        if wants(&row) {
            sample(&row, &S::name(), round, value(&runs[0], &runs[1]), unit, better);
        }
    }
}

pub fn run(rounds: u32) {
    let ours: penstock::Cache = filled();
    let concread: (Concread<Box<[u8]>>, Concread<Key>) = (filled(), filled());
    let quick_cache: (QuickCache<Box<[u8]>>, QuickCache<Key>) = (filled(), filled());
    let mut reader_counts =
        vec![1, 2, thread::available_parallelism().map_or(2, usize::from).max(2)];
    reader_counts.dedup();
    for round in 0..rounds {
        for &readers in &reader_counts {
            report(&ours, readers, round);
            report(&concread.0, readers, round);
            report(&quick_cache.0, readers, round);
            report(&concread.1, readers, round);
            report(&quick_cache.1, readers, round);
        }
    }
}
