//! The compiled part of dualproxy.

pub mod cholesky;
pub mod completion;
pub mod conic;
pub mod descent;
pub mod double_double;
pub mod flows;
mod lanes;
pub mod planes;
pub mod power_flow;
#[cfg(feature = "python")]
mod python;
