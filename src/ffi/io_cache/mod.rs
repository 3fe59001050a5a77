//! Entry points of `IO_CACHE` and its ring.
