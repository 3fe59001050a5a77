//! The background thread that writes dirty blocks before anyone has to.
//!
//! It starts with the first dirty block. While any is dirty it wakes at each
//! tick and when kicked; with none it sleeps without a timeout.
//!
//! # Invariants
//!
//! 1. While a block is dirty, the flusher is `watching` or about to be. A writer
//!    lists its block under a pool's lock and then loads `watching`; the flusher
//!    clears `watching` and then takes every pool's lock to look. One of the two
//!    sees the other, so Relaxed suffices.
//! 2. `kicked` is set before the lock is taken to notify, and tested under the
//!    lock before waiting, so no kick is slept through.
//! 3. Nothing depends on this thread for progress or safety: without it, misses
//!    and writers clean for themselves.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::access::{Access, Purpose};
use super::geometry::Key;
use super::settings::{Setting, Settings};
use super::shared::Shared;
use crate::host::Thread;
use crate::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use crate::sync::{Condvar, Mutex};

/// The longest that a block stays dirty, in ticks.
const MAX_AGE_TICKS: u8 = 4;
/// Blocks picked per round; a resize waits for at most one of them.
const ROUND_BLOCKS: usize = 256;
/// After a failure to start the thread, newly dirty blocks until the next try.
const SPAWN_BACKOFF: u32 = 256;

#[derive(Default)]
pub(crate) struct Flusher {
    thread: Mutex<Option<Thread>>,
    wake: Condvar,
    running: AtomicBool,
    stopping: AtomicBool,
    watching: AtomicBool,
    kicked: AtomicBool,
    backoff: AtomicU32,
}

fn enabled(settings: &Settings) -> bool {
    settings.get(Setting::WriteBehind) != 0
}

impl Flusher {
    pub(crate) fn runs(&self, settings: &Settings) -> bool {
        self.running.load(Relaxed) && enabled(settings)
    }

    /// Call after dirtying a block.
    #[inline]
    pub(crate) fn watch(&self, shared: &Arc<Shared>) {
        if !self.watching.load(Relaxed) && enabled(&shared.settings) {
            self.start_watching(shared);
        }
    }

    #[cold]
    fn start_watching(&self, shared: &Arc<Shared>) {
        let mut thread = self.thread.lock();
        if thread.is_none() {
            let backoff = self.backoff.load(Relaxed);
            if backoff == 0 && !self.stopping.load(Relaxed) {
                let shared = Arc::clone(shared);
                *thread = Arc::clone(&shared.host).spawn(Box::new(move || run(&shared))).ok();
            }
            if thread.is_none() {
                return self
                    .backoff
                    .store(backoff.checked_sub(1).unwrap_or(SPAWN_BACKOFF), Relaxed);
            }
            self.running.store(true, Relaxed);
        }
        self.watching.store(true, Relaxed);
        self.wake.notify_all();
    }

    /// Asks for a round now.
    pub(crate) fn kick(&self) {
        if self.running.load(Relaxed) && !self.kicked.load(Relaxed) {
            self.kicked.store(true, Relaxed);
            let _thread = self.thread.lock();
            self.wake.notify_all();
        }
    }

    /// Waits for the write in flight and joins the thread, which may start again later.
    pub(crate) fn stop(&self) {
        let thread = {
            let mut thread = self.thread.lock();
            self.stopping.store(true, Relaxed);
            self.running.store(false, Relaxed);
            self.wake.notify_all();
            thread.take()
        };
        drop(thread);
        let _thread = self.thread.lock();
        self.watching.store(false, Relaxed);
        self.stopping.store(false, Relaxed);
    }
}

fn run(shared: &Arc<Shared>) {
    let flusher = &shared.flusher;
    let mut round = Round::default();
    let mut last_tick = Instant::now();
    while !flusher.stopping.load(Relaxed) {
        let period = Duration::from_millis(shared.settings.get(Setting::DirtyMaxAgeMs))
            / MAX_AGE_TICKS.into();
        if last_tick.elapsed() >= period {
            last_tick = Instant::now();
            round.expiring = u64::MAX;
            tick(shared);
        }
        flusher.kicked.store(false, Relaxed);
        if enabled(&shared.settings) && round.run(shared) {
            continue;
        }
        let mut thread = flusher.thread.lock();
        if flusher.stopping.load(Relaxed) || flusher.kicked.load(Relaxed) {
            continue;
        }
        if flusher.watching.load(Relaxed) {
            flusher.wake.wait_for(&mut thread, period.saturating_sub(last_tick.elapsed()));
        } else {
            flusher.wake.wait(&mut thread);
            last_tick = Instant::now();
        }
    }
}

/// Ages the dirty blocks, and stops watching if there are none (1).
fn tick(shared: &Arc<Shared>) {
    shared.flusher.watching.store(false, Relaxed);
    let any_dirty = |access: Access<'_>| {
        let pools = &access.table.pools;
        pools.advance_tick();
        (0..pools.count()).any(|number| pools.lock(&access.table.index, number).has_dirty())
    };
    if shared.enter_or(|| false, any_dirty) && enabled(&shared.settings) {
        shared.flusher.watching.store(true, Relaxed);
    }
}

#[derive(Default)]
struct Round {
    keys: Vec<Key>,
    next_pool: usize,
    /// A bit for each pool that may hold blocks past their age.
    expiring: u64,
    /// The dirty set passed its threshold and is not yet well below it again.
    pressed: bool,
}

impl Round {
    /// Writes some blocks, and says whether there may be more.
    fn run(&mut self, shared: &Arc<Shared>) -> bool {
        self.keys.clear();
        self.keys.reserve(ROUND_BLOCKS);
        shared.enter_or(|| (), |access| self.pick(access));
        self.keys.sort_unstable();
        let mut done = None;
        for key in self.keys.iter().take_while(|_| !shared.flusher.stopping.load(Relaxed)) {
            // A block that failed along with its neighbour is still dirty.
            if done < Some(*key) {
                done = done.max(
                    shared
                        .enter_or(|| None, |access| access.write_around(*key, Purpose::Background)),
                );
            }
        }
        done.is_some()
    }

    fn pick(&mut self, access: Access<'_>) {
        let pools = &access.table.pools;
        let (dirty, threshold) =
            (pools.gauges.writable(), access.dirty_threshold(Setting::DirtyBackgroundPercent));
        let surplus = dirty.saturating_sub(threshold - threshold / 8);
        self.pressed = dirty > threshold || self.pressed && surplus > 0;
        let per_pool =
            if self.pressed { surplus.min(ROUND_BLOCKS).div_ceil(pools.count()) } else { 0 };
        for number in pools.with_dirty(self.next_pool) {
            let max_age = (self.expiring >> number & 1 != 0).then_some(MAX_AGE_TICKS);
            let mut pool = pools.lock(&access.table.index, number);
            if pool.pick_for_flusher(max_age, per_pool, &mut self.keys) {
                self.expiring &= !(1 << number);
            }
            self.next_pool = number + 1;
            if self.keys.len() == self.keys.capacity() {
                break;
            }
        }
    }
}
