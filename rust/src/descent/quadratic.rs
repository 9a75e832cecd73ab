//! What a descent asks of a QP solver. `dispatching/quadratic.py` is one, and explains the fields.

pub enum Hessian {
    Diagonal(Vec<f64>),
    Full(Vec<f64>),
}

/// Matrices go row after row.
pub struct Program {
    pub hessian: Hessian,
    pub gradient: Vec<f64>,
    pub bounded: Vec<usize>,
    pub rows: Vec<f64>,
    pub sides: Vec<f64>,
    pub most_work: f64,
}

pub struct Solution {
    pub step: Vec<f64>,
    pub prices: Vec<f64>,
    pub length: f64,
}

/// Each method gives None for a failure.
pub trait Solver {
    type Program;

    fn take(&self, program: Program) -> Option<Self::Program>;
    /// Of one that has never been solved.
    fn copy(&self, program: &Self::Program) -> Option<Self::Program>;
    /// The limits are those of the bounded variables, and then those of the rows.
    fn solve(&self, program: &Self::Program, lower: Vec<f64>, upper: Vec<f64>) -> Option<Solution>;
}
