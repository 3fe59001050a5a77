//! One value for each thread, all visible to any thread.
//!
//! Threads are numbered, lowest free number first. One that exits leaves its
//! values to the next that starts, so memory follows the most threads alive at
//! once and no count is lost.
//!
//! The `thread_local` crate has this shape, but panics once a thread's Rust
//! destructors have run, and a last flush often comes from `atexit` or a C++
//! destructor. So the number is given back from a pthread key's destructor,
//! which runs later, and runs again if the thread takes a new number after it.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ffi::c_void;
use std::sync::OnceLock;

use parking_lot::Mutex;

/// The lowest number, and the length of the first segment.
const FIRST: u32 = 4;
/// Enough for Linux's limit of 2^22 threads.
const SEGMENTS: usize = 21;

std::thread_local! {
    /// 0 while the thread has no number.
    static NUMBER: Cell<u32> = const { Cell::new(0) };
}

struct Numbers {
    next: u32,
    free: BinaryHeap<Reverse<u32>>,
    exit_hook: Option<libc::pthread_key_t>,
}

/// This lock orders a number's last owner before its next.
static NUMBERS: Mutex<Numbers> =
    Mutex::new(Numbers { next: FIRST, free: BinaryHeap::new(), exit_hook: None });

extern "C" fn give_back(_: *mut c_void) {
    NUMBERS.lock().free.push(Reverse(NUMBER.replace(0)));
}

#[cold]
fn take_number() -> u32 {
    let mut numbers = NUMBERS.lock();
    let number = numbers.free.pop().map_or(numbers.next, |Reverse(number)| number);
    numbers.next = numbers.next.max(number + 1);
    if numbers.exit_hook.is_none() {
        let mut key = 0;
        // SAFETY: `key` is writable. Without a key, numbers are merely not reused.
        let status = unsafe { libc::pthread_key_create(&mut key, Some(give_back)) };
        numbers.exit_hook = (status == 0).then_some(key);
    }
    if let Some(key) = numbers.exit_hook {
        // SAFETY: the key is live, and its value only has to be other than null.
        unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
    }
    NUMBER.set(number);
    number
}

/// Segments double in length, so that values never move.
#[derive(Default)]
pub(crate) struct PerThread<T>([OnceLock<Box<[T]>>; SEGMENTS]);

impl<T: Default> PerThread<T> {
    #[inline(always)]
    pub(crate) fn mine(&self) -> &T {
        let number = match NUMBER.get() {
            0 => take_number(),
            number => number,
        };
        let len = 1 << number.ilog2();
        let segment = &self.0[(number.ilog2() - FIRST.ilog2()) as usize];
        &segment.get_or_init(|| (0..len).map(|_| T::default()).collect())[(number - len) as usize]
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(OnceLock::get).flatten()
    }
}
