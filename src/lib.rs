//! Concurrent replacements for the file caches of a MySQL-like server.
//!
//! - [`key_cache`]: a block cache with lock-free hits and write-behind.
//! - [`ring`]: an append log with many producers and many consumers.
//! - [`txn`]: a cell, a map and a cache that readers see as snapshots.
//! - [`host`]: the I/O, memory and threads that the caches ask of the world.
//!
//! The C interface, binary compatible with MariaDB 10.11's `IO_CACHE` and key
//! cache, is documented in the headers under `include/penstock`.

// A model build leaves out the C interface, the only user of some items.
#![cfg_attr(any(penstock_loom, penstock_shuttle), allow(dead_code, unused_imports))]

#[cfg(not(any(penstock_loom, penstock_shuttle)))]
mod ffi;
pub mod host;
mod io_cache;
pub mod key_cache;
mod prefetch;
pub mod ring;
mod sync;
pub mod txn;
