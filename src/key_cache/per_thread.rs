//! One value for each thread, all visible to any thread.

pub(crate) use implementation::PerThread;

#[cfg(not(any(penstock_loom, penstock_shuttle)))]
mod implementation {
    /// A thread that exits leaves its value to the next one that starts, so
    /// memory follows the most threads alive at once and counts are never lost.
    pub(crate) struct PerThread<T: Send>(thread_local::ThreadLocal<T>);

    impl<T: Send> Default for PerThread<T> {
        fn default() -> Self {
            Self(thread_local::ThreadLocal::new())
        }
    }

    impl<T: Default + Send + Sync> PerThread<T> {
        #[inline]
        pub(crate) fn mine(&self) -> &T {
            self.0.get_or_default()
        }

        pub(crate) fn all(&self) -> impl Iterator<Item = &T> {
            self.0.iter()
        }
    }
}

/// A model's threads share one real thread, so real thread-locals cannot serve.
#[cfg(any(penstock_loom, penstock_shuttle))]
mod implementation {
    #[cfg(penstock_loom)]
    use loom::thread::{ThreadId, current};
    #[cfg(penstock_shuttle)]
    use shuttle::thread::{ThreadId, current};

    const MOST_THREADS: usize = 12;

    pub(crate) struct PerThread<T> {
        owners: std::sync::Mutex<Vec<ThreadId>>,
        values: Vec<T>,
    }

    impl<T: Default> Default for PerThread<T> {
        fn default() -> Self {
            let count = if cfg!(penstock_loom) { 3 } else { MOST_THREADS };
            Self { owners: Default::default(), values: (0..count).map(|_| T::default()).collect() }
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
}
