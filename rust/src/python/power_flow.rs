//! Newton's power flow, for Python.

use numpy::ndarray::Array2;
use numpy::{Complex64, IntoPyArray, PyArray2, PyReadwriteArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Broadcast, Matrix, Vector};
use crate::power_flow::newton::{Bus, Newton, Settings};
use crate::power_flow::Graph;

type Complexes<'py> = Matrix<'py, Complex64>;

#[pyclass(frozen)]
pub struct PowerFlow {
    pub(super) graph: Graph,
    pub(super) settings: Settings,
}

#[pymethods]
impl PowerFlow {
    #[new]
    fn new(buses: usize, branches: Vec<[usize; 2]>, settings: Settings) -> PyResult<Self> {
        Ok(Self { graph: Graph::new(buses, &branches).map_err(PyValueError::new_err)?, settings })
    }

    /// Moves the voltages. Gives which instances converged, and the power out of each bus.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        admittances: (Complexes, Complexes, Complexes),
        injection: Complexes,
        mut voltages: (PyReadwriteArray2<f64>, PyReadwriteArray2<f64>),
        held: Matrix<bool>,
    ) -> PyResult<(Vector<'py, bool>, Bound<'py, PyArray2<Complex64>>)> {
        let (mut vm, mut va) = (voltages.0.as_array_mut(), voltages.1.as_array_mut());
        let (count, buses, ends) = (vm.nrows(), self.graph.buses(), self.graph.ends());
        if vm.dim() != (count, buses) || va.dim() != (count, buses) {
            return Err(PyValueError::new_err(format!("expected voltages at {buses} buses")));
        }
        let own = Broadcast::new(&admittances.0, count, ends)?;
        let mutual = Broadcast::new(&admittances.1, count, ends)?;
        let shunt = Broadcast::new(&admittances.2, count, buses)?;
        let injection = Broadcast::new(&injection, count, buses)?;
        let held = Broadcast::new(&held, count, 2 * buses)?;
        let is_one_grid = own.is_shared() && mutual.is_shared() && shunt.is_shared();

        let (mut converged, mut outflows) = (vec![false; count], Array2::zeros((count, buses)));
        py.detach(|| {
            let mut newton = Newton::new(&self.graph, self.settings);
            for (row, converged) in converged.iter_mut().enumerate() {
                if row == 0 || !is_one_grid {
                    let of_end = |end| [own.at(row, end), mutual.at(row, end)];
                    newton.set_admittances(of_end, |bus| shunt.at(row, bus));
                }
                *converged = newton.solve(|bus| Bus {
                    injection: injection.at(row, bus),
                    va: va[[row, bus]],
                    vm: vm[[row, bus]],
                    held: [held.at(row, bus), held.at(row, buses + bus)],
                });
                for (number, bus, outflow) in newton.results() {
                    let at = [row, number];
                    (vm[at], va[at], outflows[at]) = (bus.vm, bus.va, outflow);
                }
            }
        });
        Ok((converged.into_pyarray(py), outflows.into_pyarray(py)))
    }
}
