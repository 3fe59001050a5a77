//! The sequential modes of `IO_CACHE`.
