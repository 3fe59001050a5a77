//! Concurrently readable structures.
