//! A power flow as a function of its controls, for Python.

use numpy::{Complex64, IntoPyArray, PyArray2};
use pyo3::prelude::*;

use super::arrays::{entries, matrix, of_length, positions, Matrix, Values, Vector};
use super::power_flow::PowerFlow;
use crate::power_flow::slopes::Operating;
use crate::power_flow::steering::Steering;

/// `power_flow/steering.rs` has the order of the inputs and of the quantities.
#[pyclass(frozen)]
pub struct SteeredFlow {
    pub(super) flow: Py<PowerFlow>,
    pub(super) steering: Steering,
}

#[pymethods]
impl SteeredFlow {
    /// `controls` has the two inputs that each control moves, and their weights.
    #[new]
    fn new(
        flow: Py<PowerFlow>,
        admittances: (Values<Complex64>, Values<Complex64>, Values<Complex64>),
        limits_current: Values<bool>,
        held: Values<bool>,
        controls: (Matrix<i64>, Matrix),
    ) -> PyResult<Self> {
        let (buses, ends) = (flow.get().graph.buses(), flow.get().graph.ends());
        let (own, mutual) = (of_length(&admittances.0, ends)?, of_length(&admittances.1, ends)?);
        let held = of_length(&held, 2 * buses)?;
        let shape = [controls.0.as_array().nrows(), 2];
        let inputs = positions(entries(&controls.0, shape)?, 3 * buses)?;
        let weights = entries(&controls.1, shape)?;
        let steering = Steering {
            ends: own.iter().zip(mutual).map(|(&own, &mutual)| [own, mutual]).collect(),
            limits_current: of_length(&limits_current, ends)?.to_vec(),
            shunts: of_length(&admittances.2, buses)?.to_vec(),
            held: (0..buses).map(|bus| [held[bus], held[buses + bus]]).collect(),
            controls: (0..shape[0])
                .map(|control| [2 * control, 2 * control + 1].map(|at| (inputs[at], weights[at])))
                .collect(),
        };
        Ok(Self { flow, steering })
    }

    /// The quantities, by a power flow from these voltages. None if it does not converge.
    fn settle<'py>(
        &self,
        py: Python<'py>,
        voltages: Values,
        fixed_inputs: Values,
        controls: Values,
    ) -> PyResult<Option<Vector<'py>>> {
        let PowerFlow { graph, settings } = self.flow.get();
        let start = of_length(&voltages, 2 * graph.buses())?;
        let inputs = self.inputs(&fixed_inputs, &controls)?;
        let found = py.detach(|| self.steering.settle(graph, *settings, &inputs, start));
        Ok(found.map(|quantities| quantities.into_pyarray(py)))
    }

    /// How the quantities change with these changes, to first order at these voltages.
    fn response<'py>(
        &self,
        py: Python<'py>,
        voltages: Values,
        fixed_inputs: Values,
        controls: Values,
    ) -> PyResult<Vector<'py>> {
        let graph = &self.flow.get().graph;
        let voltages = of_length(&voltages, 2 * graph.buses())?;
        let inputs = self.inputs(&fixed_inputs, &controls)?;
        Ok(py
            .detach(|| Operating::new(graph, &self.steering, voltages).response(&inputs))
            .into_pyarray(py))
    }

    /// A row for each of these quantities, which must differ, and a column for each control.
    fn slopes<'py>(
        &self,
        py: Python<'py>,
        voltages: Values,
        quantities: Values<i64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let graph = &self.flow.get().graph;
        let voltages = of_length(&voltages, 2 * graph.buses())?;
        let quantities = positions(quantities.as_slice()?, graph.quantities())?;
        let slopes =
            py.detach(|| Operating::new(graph, &self.steering, voltages).slopes(&quantities));
        Ok(matrix(py, (quantities.len(), self.steering.controls.len()), slopes))
    }

    /// The second derivatives by these controls of all quantities, weighted by their prices.
    fn curvature<'py>(
        &self,
        py: Python<'py>,
        voltages: Values,
        prices: Values,
        controls: Values<i64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let graph = &self.flow.get().graph;
        let voltages = of_length(&voltages, 2 * graph.buses())?;
        let prices = of_length(&prices, graph.quantities())?;
        let controls = positions(controls.as_slice()?, self.steering.controls.len())?;
        let curvature = py.detach(|| {
            Operating::new(graph, &self.steering, voltages).curvature(prices, &controls)
        });
        Ok(matrix(py, (controls.len(), controls.len()), curvature))
    }
}

impl SteeredFlow {
    fn inputs(&self, fixed: &Values, controls: &Values) -> PyResult<Vec<f64>> {
        let mut inputs = of_length(fixed, 3 * self.steering.held.len())?.to_vec();
        self.steering.add_inputs(of_length(controls, self.steering.controls.len())?, &mut inputs);
        Ok(inputs)
    }
}
