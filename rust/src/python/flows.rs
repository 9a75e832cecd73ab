//! The flows at given voltages, for Python. Pairs of voltages are angles, and then magnitudes.

use std::borrow::Cow;

use numpy::{Complex64, Element, IntoPyArray, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Broadcast, Matrix, Vector};
use crate::flows::search::{search, Ranges};
use crate::flows::{Admittances, Branches};

type Pair<'py> = [Matrix<'py>; 2];
type Output<'py, T = f64> = Bound<'py, PyArray2<T>>;

#[pyclass(frozen)]
pub struct BranchFlows(Branches);

#[pymethods]
impl BranchFlows {
    #[new]
    fn new(buses: usize, branches: Vec<[usize; 2]>) -> PyResult<Self> {
        Ok(Self(Branches::new(buses, &branches).map_err(PyValueError::new_err)?))
    }

    /// The power into each end, and its size, and the active and reactive power out of each bus.
    /// The first is left empty unless `is_complex`.
    fn flows<'py>(
        &self,
        py: Python<'py>,
        admittances: [Matrix<Complex64>; 3],
        voltages: Pair,
        moves: Pair,
        is_complex: bool,
    ) -> PyResult<(Output<'py, Complex64>, Output<'py>, [Output<'py>; 2])> {
        let (count, buses, ends) = (voltages[0].shape()[0], self.0.buses(), self.0.ends());
        let admittances = broadcast(&admittances, count, [ends, ends, buses])?;
        let voltages = broadcast(&voltages, count, [buses; 2])?;
        let moves = broadcast(&moves, count, [buses; 2])?;
        let (mut into_ends, mut sizes) = (Vec::new(), Vec::with_capacity(count * ends));
        let [mut active, mut reactive] = [(); 2].map(|_| Vec::with_capacity(count * buses));
        py.detach(|| {
            for row in 0..count {
                let [own, mutual, shunt] = &rows(&admittances, row);
                let ([va, vm], [by_va, by_vm]) = (&rows(&voltages, row), &rows(&moves, row));
                let flows =
                    self.0.flows(Admittances { own, mutual, shunt }, [va, vm], [by_va, by_vm]);
                sizes.extend(flows.into_ends.iter().map(|power| power.norm_sqr().sqrt()));
                active.extend(flows.out_of_buses.iter().map(|power| power.re));
                reactive.extend(flows.out_of_buses.iter().map(|power| power.im));
                if is_complex {
                    into_ends.extend(flows.into_ends);
                }
            }
        });
        let outflows = [output(py, active, buses)?, output(py, reactive, buses)?];
        Ok((output(py, into_ends, ends)?, output(py, sizes, ends)?, outflows))
    }

    /// `ranges` are the lower and upper limits of four quantities: the two moves, and the changes in
    /// the active and the reactive power out of each bus. Gives which instances have a proposal,
    /// and those four quantities, which are 0 in the others.
    fn search<'py>(
        &self,
        py: Python<'py>,
        admittances: [Matrix<Complex64>; 3],
        voltages: Pair,
        ranges: [Matrix; 8],
        headroom: Matrix,
        tolerance: f64,
    ) -> PyResult<(Vector<'py, bool>, Vec<Output<'py>>)> {
        let (count, buses, ends) = (voltages[0].shape()[0], self.0.buses(), self.0.ends());
        let admittances = broadcast(&admittances, count, [ends, ends, buses])?;
        let voltages = broadcast(&voltages, count, [buses; 2])?;
        let ranges = broadcast(&ranges, count, [buses; 8])?;
        let headroom = Broadcast::new(&headroom, count, ends)?;
        let mut found = vec![false; count];
        let mut results = [(); 4].map(|_| Vec::with_capacity(count * buses));
        py.detach(|| {
            for (row, found) in found.iter_mut().enumerate() {
                let ([own, mutual, shunt], [va, vm]) =
                    (&rows(&admittances, row), &rows(&voltages, row));
                let (limits, headroom) = (rows(&ranges, row), &headroom.row(row));
                let range = |quantity: usize| [&*limits[2 * quantity], &*limits[2 * quantity + 1]];
                let ranges =
                    Ranges { moves: [0, 1].map(range), outflows: [2, 3].map(range), headroom };
                let grid = Admittances { own, mutual, shunt };
                let proposal = search(&self.0, grid, [va, vm], &ranges, tolerance);
                *found = proposal.is_some();
                for (quantity, result) in results.iter_mut().enumerate() {
                    if let Some(proposal) = &proposal {
                        let pairs = [&proposal.moves, &proposal.outflows][quantity / 2];
                        result.extend(pairs.iter().map(|pair| pair[quantity % 2]));
                    }
                    result.resize((row + 1) * buses, 0.0);
                }
            }
        });
        let results = results.into_iter().map(|entries| output(py, entries, buses));
        Ok((found.into_pyarray(py), results.collect::<PyResult<_>>()?))
    }
}

/// For each row, the largest excess of a value over its range, and its column. NaN is infinite.
#[pyfunction]
pub fn largest_excess<'py>(
    py: Python<'py>,
    values: Matrix,
    range: Pair,
) -> PyResult<(Vector<'py>, Vector<'py, i64>)> {
    let (count, width) = values.as_array().dim();
    let values = Broadcast::new(&values, count, width)?;
    let range = broadcast(&range, count, [width; 2])?;
    let (largest, columns): (Vec<_>, Vec<_>) = py.detach(|| {
        let of_row = |row: usize| {
            let (values, [low, high]) = (values.row(row), rows(&range, row));
            let mut worst = (f64::NEG_INFINITY, 0);
            for (column, (value, (low, high))) in
                values.iter().zip(low.iter().zip(&*high)).enumerate()
            {
                let (below, above) = (low - value, value - high);
                if below <= worst.0 && above <= worst.0 {
                    continue;
                }
                if below.is_nan() || above.is_nan() {
                    return (f64::INFINITY, column as i64);
                }
                worst = (below.max(above), column as i64);
            }
            worst
        };
        (0..count).map(of_row).unzip()
    });
    Ok((largest.into_pyarray(py), columns.into_pyarray(py)))
}

fn output<T: Element>(py: Python, entries: Vec<T>, width: usize) -> PyResult<Output<T>> {
    let shape = [entries.len().checked_div(width).unwrap_or(0), width];
    entries.into_pyarray(py).reshape(shape)
}

/// Matrices of these widths, each with a row for each of `count` instances or one for all.
fn broadcast<'a, T: Element + Copy, const N: usize>(
    matrices: &'a [Matrix<T>; N],
    count: usize,
    widths: [usize; N],
) -> PyResult<[Broadcast<'a, T>; N]> {
    let each =
        matrices.iter().zip(widths).map(|(matrix, width)| Broadcast::new(matrix, count, width));
    Ok(each.collect::<PyResult<Vec<_>>>()?.try_into().ok().expect("one for each matrix"))
}

fn rows<'a, T: Element + Copy, const N: usize>(
    matrices: &'a [Broadcast<T>; N],
    row: usize,
) -> [Cow<'a, [T]>; N] {
    matrices.each_ref().map(|matrix| matrix.row(row))
}
