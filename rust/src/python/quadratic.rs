//! A class like `dispatching/quadratic.py`'s, as the QP solver of a descent.

use std::sync::OnceLock;

use numpy::IntoPyArray;
use pyo3::intern;
use pyo3::prelude::*;

use super::arrays::{matrix, Values};
use crate::descent::quadratic::{Hessian, Program, Solution, Solver};

/// An exception, such as Ctrl-C's, is kept. Every call fails from then on, which ends the descent.
pub struct PythonSolver {
    class: Py<PyAny>,
    error: OnceLock<PyErr>,
}

impl PythonSolver {
    pub fn new(class: Py<PyAny>) -> Self {
        Self { class, error: OnceLock::new() }
    }

    pub fn raise_first_error(self) -> PyResult<()> {
        self.error.into_inner().map_or(Ok(()), Err)
    }

    fn call<Done>(&self, work: impl FnOnce(Python) -> PyResult<Done>) -> Option<Done> {
        if self.error.get().is_some() {
            return None;
        }
        Python::attach(work).map_err(|error| self.error.set(error)).ok()
    }
}

impl Solver for PythonSolver {
    type Program = Py<PyAny>;

    fn take(&self, program: Program) -> Option<Py<PyAny>> {
        let Program { hessian, gradient, bounded, rows, sides, most_work } = program;
        let (height, width) = (sides.len() - bounded.len(), gradient.len());
        self.call(|py| {
            let hessian = match hessian {
                Hessian::Diagonal(entries) => entries.into_pyarray(py).into_any(),
                Hessian::Full(entries) => matrix(py, (width, width), entries).into_any(),
            };
            let (gradient, bounded) = (gradient.into_pyarray(py), bounded.into_pyarray(py));
            let (rows, sides) = (matrix(py, (height, width), rows), sides.into_pyarray(py));
            self.class.call1(py, (hessian, gradient, bounded, rows, sides, most_work))
        })
    }

    fn copy(&self, program: &Py<PyAny>) -> Option<Py<PyAny>> {
        self.call(|py| program.call_method0(py, intern!(py, "copy")))
    }

    fn solve(&self, program: &Py<PyAny>, lower: Vec<f64>, upper: Vec<f64>) -> Option<Solution> {
        self.call(|py| {
            let limits = (lower.into_pyarray(py), upper.into_pyarray(py));
            let found = program.bind(py).call_method1(intern!(py, "solve"), limits)?;
            let Some((step, prices, length)) = found.extract::<Option<(Values, Values, f64)>>()?
            else {
                return Ok(None);
            };
            let (step, prices) = (step.as_slice()?.to_vec(), prices.as_slice()?.to_vec());
            Ok(Some(Solution { step, prices, length }))
        })?
    }
}
