//! The module `dualproxy._native`; `_native.pyi` has its signatures. Every call frees the GIL.

mod arrays;
mod cholesky;
mod completion;
mod conic;
mod descent;
mod flows;
mod planes;
mod power_flow;
mod quadratic;
mod steering;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::cholesky::Cholesky;
    #[pymodule_export]
    use super::flows::{largest_excess, BranchFlows};
    #[pymodule_export]
    use super::planes::{plane_values, search_planes};
    #[pymodule_export]
    use super::{completion::FusedCompletion, conic::ConicProblem, power_flow::PowerFlow};
    #[pymodule_export]
    use super::{descent::Descents, steering::SteeredFlow};

    #[pymodule_export]
    const SKETCH_RANK: usize = crate::planes::search::RANK;
    #[pymodule_export]
    const SLOPE_GROUP: usize = crate::planes::GROUP;

    /// The workflow reruns a stage when the source of the code that it calls has changed.
    #[pymodule_export]
    const SOLVER_SOURCE: &str = concat!(
        include_str!("../conic.rs"),
        include_str!("../double_double/mod.rs"),
        include_str!("../double_double/num_traits.rs")
    );
    #[pymodule_export]
    const COMPLETION_SOURCE: &str = concat!(
        include_str!("../completion/backward.rs"),
        include_str!("../completion/forward.rs"),
        include_str!("../completion/mod.rs"),
        include_str!("../completion/model.rs"),
        include_str!("../completion/rows.rs"),
        include_str!("../completion/sources.rs"),
        include_str!("../lanes.rs"),
        include_str!("../planes/mod.rs"),
        include_str!("../planes/search.rs"),
        include_str!("../planes/shortfall.rs")
    );
    #[pymodule_export]
    const CHOLESKY_SOURCE: &str = include_str!("../cholesky.rs");
    #[pymodule_export]
    const AC_SOURCE: &str = concat!(
        include_str!("../descent/aim.rs"),
        include_str!("../descent/controls.rs"),
        include_str!("../descent/mod.rs"),
        include_str!("../descent/objective.rs"),
        include_str!("../descent/pieces.rs"),
        include_str!("../descent/step.rs"),
        include_str!("../flows/mod.rs"),
        include_str!("../flows/search.rs"),
        include_str!("../power_flow/block.rs"),
        include_str!("../power_flow/curvature.rs"),
        include_str!("../power_flow/factors.rs"),
        include_str!("../power_flow/mod.rs"),
        include_str!("../power_flow/newton.rs"),
        include_str!("../power_flow/pattern.rs"),
        include_str!("../power_flow/slopes.rs"),
        include_str!("../power_flow/steering.rs")
    );
}
