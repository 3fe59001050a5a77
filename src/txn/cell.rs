//! One value, copied on write.

use std::ops::Deref;

use super::versions::{Content, Snapshot, Turn, Versions};
use super::weigh::weigh_pair;
use super::{Result, Usage, Weigh};

/// One value that readers see as a snapshot while a writer prepares the next.
///
/// ```
/// let mode = penstock::txn::Cell::new(String::from("STRICT"))?;
/// let before = mode.read()?;
/// let mut change = mode.write()?;
/// change.get_mut().push_str(",ANSI");
/// change.commit();
/// assert_eq!(*before, "STRICT");
/// assert_eq!(*mode.read()?, "STRICT,ANSI");
/// # Ok::<(), penstock::txn::Error>(())
/// ```
pub struct Cell<T>(Versions<Whole<T>>);

/// A read transaction on a [`Cell`]. It dereferences to the value.
pub struct CellReader<'a, T>(Snapshot<'a, Whole<T>>);

/// A write transaction on a [`Cell`]. It dereferences to the value as changed
/// so far. Dropping it rolls back.
pub struct CellWriter<'a, T> {
    turn: Turn<'a, Whole<T>>,
    draft: Option<T>,
}

struct Whole<T>(T);

impl<T: Weigh> Content for Whole<T> {
    fn linked_bytes(&self) -> usize {
        0
    }

    fn unaccounted_bytes(&self) -> usize {
        weigh_pair(&(), &self.0)
    }
}

impl<T: Weigh> Cell<T> {
    /// A cell that holds `value`.
    pub fn new(value: T) -> Result<Self> {
        Versions::new(Whole(value), ()).map(Self)
    }

    /// Begins a read transaction. Never waits.
    pub fn read(&self) -> Result<CellReader<'_, T>> {
        self.0.read().map(CellReader)
    }

    /// Begins a write transaction, waiting for another thread's to end.
    pub fn write(&self) -> Result<CellWriter<'_, T>> {
        Ok(CellWriter { turn: self.0.write()?, draft: None })
    }

    /// Memory in use. Never waits.
    pub fn usage(&self) -> Result<Usage> {
        self.0.usage()
    }

    pub(crate) fn has_transactions(&self) -> bool {
        self.0.has_transactions()
    }
}

impl<T> Deref for CellReader<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.content.0
    }
}

impl<T: Weigh> CellWriter<'_, T> {
    /// Replaces the value. Returns the uncommitted value it displaces, if any.
    pub fn set(&mut self, value: T) -> Option<T> {
        self.draft.replace(value)
    }

    /// The value for changing in place. The first call clones it.
    pub fn get_mut(&mut self) -> &mut T
    where
        T: Clone,
    {
        self.draft.get_or_insert_with(|| self.turn.base.content.0.clone())
    }

    /// Shows the new value to readers that begin from now on.
    pub fn commit(self) {
        if let Some(value) = self.draft {
            self.turn.commit(Whole(value));
        }
    }
}

impl<T> Deref for CellWriter<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.draft.as_ref().unwrap_or(&self.turn.base.content.0)
    }
}
