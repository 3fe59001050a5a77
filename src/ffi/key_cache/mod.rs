//! Entry points of the key cache.
