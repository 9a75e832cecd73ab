//! A bank's planes, for Python.

use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyUntypedArrayMethods};
use pulp::Arch;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{entries, Matrix, Vector};
use crate::planes::search::{Effort, Search, Sketch, RANK};
use crate::planes::shortfall::LoadRows;
use crate::planes::{Loads, Planes, Values};

#[derive(FromPyObject)]
pub struct PlaneArrays<'py, T: Element> {
    buses: usize,
    slopes: Matrix<'py, T>,
    constants: PyReadonlyArray1<'py, f64>,
    base_mva: f64,
    sum_margin: f64,
    underflow_margin: f64,
    load_rows: Option<LoadRowArrays<'py>>,
}

#[derive(FromPyObject)]
struct LoadRowArrays<'py> {
    safe_squares: Matrix<'py, f32>,
    limits: Matrix<'py>,
    multipliers: Matrix<'py>,
    load_margin: f64,
    sum_margin: f64,
    underflow_margin: f64,
}

impl LoadRowArrays<'_> {
    fn checked(&self, planes: usize, loads: Loads) -> PyResult<LoadRows<'_>> {
        let &Self { load_margin, sum_margin, underflow_margin, .. } = self;
        let safe_squares = entries(&self.safe_squares, [1, loads.width()])?;
        let limits = entries(&self.limits, [loads.buses, 6])?.as_chunks().0;
        let multipliers = entries(&self.multipliers, [planes, loads.buses])?;
        Ok(LoadRows {
            safe_squares,
            limits,
            multipliers,
            load_margin,
            sum_margin,
            underflow_margin,
        })
    }
}

#[derive(FromPyObject)]
pub struct SketchArrays<'py> {
    directions: Matrix<'py, f32>,
    mixtures: Matrix<'py>,
    remainders: PyReadonlyArray1<'py, f64>,
}

/// The planes, and the loads of `count` instances, once their shapes are seen to agree.
fn checked<'a, T: Element>(
    planes: &'a PlaneArrays<T>,
    (pd, qd): &'a (Matrix, Matrix),
    count: usize,
) -> PyResult<(Planes<'a, T>, Loads<'a>)> {
    let &PlaneArrays { buses, base_mva, sum_margin, underflow_margin, .. } = planes;
    let loads = Loads { pd: entries(pd, [count, buses])?, qd: entries(qd, [count, buses])?, buses };
    let constants = planes.constants.as_slice()?;
    let slopes = entries(&planes.slopes, [constants.len(), 2 * loads.width()])?;
    let load_rows = planes.load_rows.as_ref().map(|rows| rows.checked(constants.len(), loads));
    let load_rows = load_rows.transpose()?;
    Ok((Planes { slopes, constants, base_mva, sum_margin, underflow_margin, load_rows }, loads))
}

/// For each load, a proven lower bound on the value of the plane chosen for it.
#[pyfunction]
pub fn plane_values<'py>(
    py: Python<'py>,
    planes: PlaneArrays<f64>,
    chosen: PyReadonlyArray1<usize>,
    loads: (Matrix, Matrix),
) -> PyResult<Vector<'py>> {
    let chosen = chosen.as_slice()?;
    let (planes, loads) = checked(&planes, &loads, chosen.len())?;
    Ok(py.detach(|| Arch::new().dispatch(Values { planes, loads, chosen })).into_pyarray(py))
}

/// For each load, a proven lower bound on the value of a high plane, and which plane that is.
#[pyfunction]
pub fn search_planes<'py>(
    py: Python<'py>,
    planes: PlaneArrays<f32>,
    sketch: SketchArrays,
    effort: Effort,
    loads: (Matrix, Matrix),
) -> PyResult<(Vector<'py>, Vector<'py, usize>)> {
    let (planes, loads) = checked(&planes, &loads, loads.0.shape()[0])?;
    let count = planes.constants.len();
    let sketch = Sketch {
        directions: entries(&sketch.directions, [RANK, 2 * loads.width()])?,
        mixtures: entries(&sketch.mixtures, [count, RANK])?.as_chunks().0,
        remainders: sketch.remainders.as_slice()?,
    };
    if count == 0 || sketch.remainders.len() != count {
        return Err(PyValueError::new_err("expected some planes, and a remainder for each"));
    }
    let search = Search { planes, sketch, effort, loads };
    let (bounds, chosen) = py.detach(|| Arch::new().dispatch(search));
    Ok((bounds.into_pyarray(py), chosen.into_pyarray(py)))
}
