//! The flows at given voltages, for Python. Pairs of voltages are angles, and then magnitudes.

use numpy::ndarray::{Array2, Array3, ArrayView1};
use numpy::{Complex64, IntoPyArray, PyArray2, PyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Broadcast, Matrix, Vector};
use crate::flows::search::{search, Ranges};
use crate::flows::{Admittances, Branches};

type Pair<'py> = [Matrix<'py>; 2];
type Powers<'py> = Bound<'py, PyArray2<Complex64>>;

#[pyclass(frozen)]
pub struct BranchFlows(Branches);

#[pymethods]
impl BranchFlows {
    #[new]
    fn new(buses: usize, branches: Vec<[usize; 2]>) -> PyResult<Self> {
        Ok(Self(Branches::new(buses, &branches).map_err(PyValueError::new_err)?))
    }

    /// The power into each end, and out of each bus.
    fn flows<'py>(
        &self,
        py: Python<'py>,
        admittances: [Matrix<Complex64>; 3],
        voltages: Pair,
        moves: Pair,
    ) -> PyResult<(Powers<'py>, Powers<'py>)> {
        let (count, buses) = (voltages[0].shape()[0], self.0.buses());
        let mut grids = Grids::new(&admittances, &self.0, count)?;
        let voltages = Pairs::new(&voltages, count, buses)?;
        let moves = Pairs::new(&moves, count, buses)?;
        let mut into_ends = Array2::zeros((count, self.0.ends()));
        let mut out_of_buses = Array2::zeros((count, buses));
        py.detach(|| {
            for row in 0..count {
                let flows = self.0.flows(grids.at(row), &voltages.at(row), &moves.at(row));
                into_ends.row_mut(row).assign(&ArrayView1::from(&flows.into_ends));
                out_of_buses.row_mut(row).assign(&ArrayView1::from(&flows.out_of_buses));
            }
        });
        Ok((into_ends.into_pyarray(py), out_of_buses.into_pyarray(py)))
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

struct Pairs<'a>([Broadcast<'a, f64>; 2]);

impl<'a> Pairs<'a> {
    fn new([first, second]: &'a Pair, count: usize, width: usize) -> PyResult<Self> {
        Ok(Self([Broadcast::new(first, count, width)?, Broadcast::new(second, count, width)?]))
    }

    fn at(&self, row: usize) -> Vec<[f64; 2]> {
        let (first, second) = (self.0[0].row(row), self.0[1].row(row));
        (0..first.len()).map(|column| [first[column], second[column]]).collect()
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
