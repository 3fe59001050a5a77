//! [`PerThread`] for the model checkers, whose threads share one real thread.

#[cfg(penstock_loom)]
use loom::thread::{ThreadId, current};
#[cfg(penstock_shuttle)]
use shuttle::thread::{ThreadId, current};

const MOST_THREADS: usize = if cfg!(penstock_loom) { 3 } else { 12 };

pub(crate) struct PerThread<T> {
    owners: std::sync::Mutex<Vec<ThreadId>>,
    values: Vec<T>,
}

impl<T: Default> Default for PerThread<T> {
    fn default() -> Self {
        Self {
            owners: Default::default(),
            values: (0..MOST_THREADS).map(|_| T::default()).collect(),
        }
    }
}

impl<T> PerThread<T> {
    pub(crate) fn mine(&self) -> &T {
        let me = current().id();
        let mut owners = self.owners.lock().expect("no panic under this lock");
        if !owners.contains(&me) {
            owners.push(me);
        }
        &self.values[owners.iter().position(|owner| *owner == me).expect("just added")]
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &T> {
        self.values.iter()
    }
}
