//! All of the key cache's `unsafe`, behind safe types.

mod arena;
mod barrier;
#[cfg_attr(any(penstock_loom, penstock_shuttle), path = "model_pages.rs")]
mod pages;
#[cfg_attr(any(penstock_loom, penstock_shuttle), path = "model_per_thread.rs")]
mod per_thread;

mod published;

pub(crate) use arena::{Arena, Carved};
pub(crate) use pages::{Page, Pages};
pub(crate) use per_thread::PerThread;

pub(crate) use published::Published;
