//! The parts of a cache that its callers and its own threads share.

use std::ops::Range;
use std::sync::Arc;

use super::access::Access;
use super::counters::{Caller, Event};
use super::files::Files;
use super::flusher::Flusher;
use super::geometry::{Geometry, Key};
use super::memory::Published;
use super::settings::Settings;
use super::statistics::Baseline;
use super::table::Table;
use crate::host::{Host, Out, Result};
use crate::sync::Mutex;

/// What a resize replaces.
pub(crate) struct State {
    pub(crate) geometry: Geometry,
    /// `None` while the cache is disabled.
    pub(crate) table: Option<Arc<Table>>,
    /// The table before a resize, while its blocks move over.
    pub(crate) predecessor: Option<Arc<Table>>,
}

impl State {
    /// Serves and counts a hit, if it is one.
    #[inline(always)]
    pub(crate) fn try_hit(
        &self,
        caller: &Caller,
        key: Key,
        bytes: &Range<usize>,
        out: Out<'_>,
    ) -> bool {
        let hit = self.table.as_ref().is_some_and(|table| table.try_hit(key, bytes, out));
        if hit {
            caller.count(Event::Hits, self.geometry.partition_of(key));
        }
        hit
    }
}

pub(crate) struct Shared {
    pub(crate) state: Published<State, Caller>,
    pub(crate) host: Arc<dyn Host>,
    pub(crate) settings: Settings,
    pub(crate) files: Files,
    pub(crate) flusher: Flusher,
    pub(crate) baseline: Mutex<Baseline>,
}

impl Shared {
    /// Runs `cached` on the current table, or `direct` if the cache is
    /// disabled. No resize takes effect meanwhile.
    #[inline]
    pub(crate) fn enter_or<R>(
        self: &Arc<Self>,
        direct: impl FnOnce() -> R,
        cached: impl FnOnce(Access<'_>) -> R,
    ) -> R {
        self.state
            .enter(|state, caller| Access::new(self, state, caller).map_or_else(direct, cached))
    }

    /// Runs an `action` that a disabled cache has no need of.
    pub(crate) fn enter(
        self: &Arc<Self>,
        action: impl FnOnce(Access<'_>) -> Result<()>,
    ) -> Result<()> {
        self.enter_or(|| Ok(()), action)
    }
}
