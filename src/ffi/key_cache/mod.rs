//! Entry points of the key cache.

mod extensions;
mod handle;
mod stock;
