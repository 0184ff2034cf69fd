//! Failures of each file operation.
