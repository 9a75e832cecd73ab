//! The proof's Cholesky factor, for Python.

use numpy::{Complex64, IntoPyArray, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{of_length, positions, Values, Vector};
use crate::cholesky::{Caution, Pattern};

#[pyclass(frozen)]
pub struct Cholesky {
    pattern: Pattern,
    buses: usize,
    entries: usize,
}

#[pymethods]
impl Cholesky {
    /// With the row and the column of each entry.
    #[new]
    fn new(buses: usize, rows: Values<i64>, columns: Values<i64>) -> PyResult<Self> {
        let rows = positions(rows.as_slice()?, buses)?;
        let columns = positions(of_length(&columns, rows.len())?, buses)?;
        Ok(Self { buses, entries: rows.len(), pattern: Pattern::new(buses, rows, &columns) })
    }

    /// Works in place, and gives the pivots and their sizes. `floors` are `share` and `tiny`.
    fn factorise<'py>(
        &self,
        mut diagonal: PyReadwriteArray1<'py, f64>,
        mut entries: PyReadwriteArray1<Complex64>,
        vmax: Values,
        expected: Values,
        floors: (f64, f64),
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let py = diagonal.py();
        let (diagonal, entries) = (diagonal.as_slice_mut()?, entries.as_slice_mut()?);
        if (diagonal.len(), entries.len()) != (self.buses, self.entries) {
            return Err(PyValueError::new_err("the matrix has another pattern"));
        }
        let (vmax, expected) = (of_length(&vmax, self.buses)?, of_length(&expected, self.buses)?);
        let caution = Caution { vmax, expected, share: floors.0, tiny: floors.1 };
        let found = py.detach(|| self.pattern.factorise(diagonal, entries, &caution));
        Ok((found.pivot.into_pyarray(py), found.size.into_pyarray(py)))
    }
}
