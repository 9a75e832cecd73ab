//! The flows at given voltages, for Python. Pairs of voltages are angles, and then magnitudes.

use std::iter::zip;

use numpy::ndarray::Array3;
use numpy::{
    Complex64, Element, IntoPyArray, PyArray2, PyArray3, PyArrayMethods, PyUntypedArrayMethods,
};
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
        let (count, buses) = (voltages[0].shape()[0], self.0.buses());
        let mut grids = Grids::new(&admittances, &self.0, count)?;
        let voltages = Pairs::new(&voltages, count, buses)?;
        let moves = Pairs::new(&moves, count, buses)?;
        let ends = self.0.ends();
        let (mut into_ends, mut sizes) = (Vec::new(), Vec::with_capacity(count * ends));
        let [mut active, mut reactive] = [(); 2].map(|_| Vec::with_capacity(count * buses));
        py.detach(|| {
            for row in 0..count {
                let flows = self.0.flows(grids.at(row), &voltages.at(row), &moves.at(row));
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

    /// `ranges` are of the two moves and of the active and the reactive power out of each bus.
    /// Gives which instances have a proposal, and for those the same four quantities.
    fn search<'py>(
        &self,
        py: Python<'py>,
        admittances: [Matrix<Complex64>; 3],
        voltages: Pair,
        ranges: [Pair; 4],
        ratings: Matrix,
        tolerance: f64,
    ) -> PyResult<(Vector<'py, bool>, Bound<'py, PyArray3<f64>>)> {
        let (count, buses) = (voltages[0].shape()[0], self.0.buses());
        let mut grids = Grids::new(&admittances, &self.0, count)?;
        let voltages = Pairs::new(&voltages, count, buses)?;
        let ranges = ranges.iter().map(|range| Pairs::new(range, count, buses));
        let ranges = ranges.collect::<PyResult<Vec<_>>>()?;
        let ratings = Broadcast::new(&ratings, count, self.0.ends())?;
        let (mut found, mut results) = (vec![false; count], Array3::zeros((4, count, buses)));
        py.detach(|| {
            for (row, found) in found.iter_mut().enumerate() {
                let both = |first: usize| {
                    let zipped = ranges[first].at(row).into_iter().zip(ranges[first + 1].at(row));
                    zipped.map(Into::into).collect()
                };
                let ratings = ratings.row(row).to_vec();
                let ranges = Ranges { moves: both(0), outflows: both(2), ratings };
                let proposal =
                    search(&self.0, grids.at(row), &voltages.at(row), &ranges, tolerance);
                let Some(proposal) = proposal else { continue };
                *found = true;
                for (bus, (moves, out)) in proposal.moves.iter().zip(proposal.outflows).enumerate()
                {
                    for (quantity, &value) in moves.iter().chain(&out).enumerate() {
                        results[[quantity, row, bus]] = value;
                    }
                }
            }
        });
        Ok((found.into_pyarray(py), results.into_pyarray(py)))
    }
}

/// For each row, the largest excess of a value over its range, and its column. NaN is infinite.
#[pyfunction]
pub fn largest_excess<'py>(
    py: Python<'py>,
    values: Matrix,
    range: Pair,
) -> PyResult<(Vector<'py>, Vector<'py, i64>)> {
    let values = values.as_array();
    let Pairs([low, high]) = Pairs::new(&range, values.nrows(), values.ncols())?;
    let (largest, columns): (Vec<_>, Vec<_>) = py.detach(|| {
        let of_row = |row: usize| {
            let (values, low, high) = (values.row(row), low.row(row), high.row(row));
            let mut worst = (f64::NEG_INFINITY, 0);
            for column in 0..values.len() {
                let (below, above) = (low[column] - values[column], values[column] - high[column]);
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
        (0..values.nrows()).map(of_row).unzip()
    });
    Ok((largest.into_pyarray(py), columns.into_pyarray(py)))
}

fn output<T: Element>(py: Python, entries: Vec<T>, width: usize) -> PyResult<Output<T>> {
    let shape = [entries.len().checked_div(width).unwrap_or(0), width];
    entries.into_pyarray(py).reshape(shape)
}

struct Pairs<'a>([Broadcast<'a, f64>; 2]);

impl<'a> Pairs<'a> {
    fn new([first, second]: &'a Pair, count: usize, width: usize) -> PyResult<Self> {
        Ok(Self([Broadcast::new(first, count, width)?, Broadcast::new(second, count, width)?]))
    }

    fn at(&self, row: usize) -> Vec<[f64; 2]> {
        let (first, second) = (self.0[0].row(row), self.0[1].row(row));
        match (first.as_slice(), second.as_slice()) {
            (Some(first), Some(second)) => zip(first, second).map(|(&a, &b)| [a, b]).collect(),
            _ => zip(first, second).map(|(&a, &b)| [a, b]).collect(),
        }
    }
}

/// Each instance's admittances, which are copied only once if all share them.
struct Grids<'a> {
    arrays: [Broadcast<'a, Complex64>; 3],
    last: Option<Admittances>,
}

impl<'a> Grids<'a> {
    fn new(
        [own, mutual, shunt]: &'a [Matrix<Complex64>; 3],
        branches: &Branches,
        count: usize,
    ) -> PyResult<Self> {
        let arrays = [
            Broadcast::new(own, count, branches.ends())?,
            Broadcast::new(mutual, count, branches.ends())?,
            Broadcast::new(shunt, count, branches.buses())?,
        ];
        Ok(Self { arrays, last: None })
    }

    fn at(&mut self, row: usize) -> &Admittances {
        if !self.arrays.iter().all(Broadcast::is_shared) {
            self.last = None;
        }
        self.last.get_or_insert_with(|| {
            let [own, mutual, shunt] = self.arrays.each_ref().map(|array| array.row(row).to_vec());
            Admittances { own, mutual, shunt }
        })
    }
}
