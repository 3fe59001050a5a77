//! Entry points of the transactional structures.
//!
//! # Safety
//!
//! One contract covers every function, and stands at the top of the header: a
//! pointer is NULL or what its type says, a handle is live, and a transaction
//! is used by one thread at a time. Pointers to handles and results arrive as
//! `Option` of a reference or box, which C passes as a nullable pointer.
//!
//! Transactions borrow their structure for `'static`. That holds because
//! freeing a structure is refused while it has any.

mod bytes;
mod cell;
mod handle;
mod key;
mod map;
mod status;
mod txcache;
mod txcache_load;
mod usage;
