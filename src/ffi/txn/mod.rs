//! Entry points of the transactional structures.
