//! The functions and structs of MariaDB's `keycache.h`.

mod data;
mod layout;
mod lifecycle;

pub(super) use layout::{KEY_CACHE, PARTITIONED_KEY_CACHE, SIMPLE_KEY_CACHE};
