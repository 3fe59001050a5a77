//! Writes out every file, several at once, for checkpoints and resizes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::access::Purpose;
use super::counters::Event;
use super::settings::Setting;
use super::shared::Shared;
use crate::host::{Errno, Fd, Result, Thread, sync_retrying};
use crate::sync::{Condvar, Mutex};

/// The files still to do, and the first failure.
struct Work {
    shared: Arc<Shared>,
    purpose: Purpose,
    sync: bool,
    progress: Mutex<(Vec<Fd>, Result<()>)>,
}

impl Work {
    fn run(&self) {
        let next = || self.progress.lock().0.pop();
        while let Some(fd) = next() {
            // A worker that panicked must not pass for one that succeeded.
            let outcome = catch_unwind(AssertUnwindSafe(|| self.write(fd)));
            let result = &mut self.progress.lock().1;
            *result = result.and(outcome.unwrap_or(Err(Errno(libc::ENOTRECOVERABLE))));
        }
    }

    fn write(&self, fd: Fd) -> Result<()> {
        let shared = &self.shared;
        let written = shared.enter(|access| access.write_out(fd, self.purpose));
        let count_failure =
            |_: &Errno| shared.state.peek(|_, caller| caller.add(Event::WriteErrors, 1));
        let sync = || sync_retrying(&*shared.host, fd).inspect_err(count_failure);
        written.and(if self.sync { shared.files.sync(fd, sync) } else { Ok(()) })
    }
}

impl Shared {
    /// Writes the blocks that are dirty now. With `sync`, also syncs every file
    /// written to since its last sync. Failed blocks stay dirty.
    pub(crate) fn write_out_all(self: &Arc<Self>, purpose: Purpose, sync: bool) -> Result<()> {
        let mut files = Vec::new();
        self.enter(|access| access.list_dirty_files(&mut files))?;
        // In this order: a file that stops being dirty is unsynced by then.
        if sync {
            self.files.list_unsynced(&mut files)?;
        }
        files.sort_unstable();
        files.dedup();
        let threads = files.len().min(self.settings.get(Setting::FlushThreads) as usize);
        let work = Arc::new(Work {
            shared: Arc::clone(self),
            purpose,
            sync,
            progress: Mutex::new((files, Ok(()))),
        });
        // This thread does the share of any helper that cannot start.
        let start_helper = |_| {
            let work = Arc::clone(&work);
            self.host.spawn(Box::new(move || work.run())).ok()
        };
        let helpers: Vec<Thread> = (1..threads).map_while(start_helper).collect();
        work.run();
        drop(helpers);
        work.progress.lock().1
    }
}

#[derive(Default)]
struct Outcome {
    result: Mutex<Option<Result<()>>>,
    known: Condvar,
}

/// A checkpoint under way. Dropping it lets the checkpoint finish unobserved.
#[must_use = "a checkpoint's failure is reported by `wait`"]
pub struct Checkpoint(Arc<Outcome>);

impl Checkpoint {
    /// Whether [`Checkpoint::wait`] would return at once.
    pub fn is_done(&self) -> bool {
        self.0.result.lock().is_some()
    }

    /// Waits for the checkpoint, and returns its first failure.
    pub fn wait(self) -> Result<()> {
        let mut result = self.0.result.lock();
        loop {
            match *result {
                Some(result) => return result,
                None => self.0.known.wait(&mut result),
            }
        }
    }
}

/// The threads of a cache's checkpoints.
#[derive(Default)]
pub(crate) struct Checkpoints(Mutex<Vec<(Checkpoint, Thread)>>);

impl Checkpoints {
    pub(crate) fn start(&self, shared: &Arc<Shared>, sync: bool) -> Result<Checkpoint> {
        let mut running = self.0.lock();
        running.retain(|(checkpoint, _)| !checkpoint.is_done());
        running.try_reserve(1)?;
        let outcome = Arc::new(Outcome::default());
        let (cache, report) = (Arc::clone(shared), Arc::clone(&outcome));
        let thread = shared.host.spawn(Box::new(move || {
            let result =
                catch_unwind(AssertUnwindSafe(|| cache.write_out_all(Purpose::Checkpoint, sync)));
            *report.result.lock() = Some(result.unwrap_or(Err(Errno(libc::ENOTRECOVERABLE))));
            report.known.notify_all();
        }))?;
        running.push((Checkpoint(Arc::clone(&outcome)), thread));
        Ok(Checkpoint(outcome))
    }

    pub(crate) fn join_all(&self) {
        self.0.lock().clear();
    }
}
