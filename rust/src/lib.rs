//! The compiled part of dualproxy.

pub mod completion;
pub mod conic;
pub mod double_double;
pub mod planes;
#[cfg(feature = "python")]
mod python;
