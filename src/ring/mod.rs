//! The concurrent append log.
