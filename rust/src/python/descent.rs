//! Descents from one state, for Python.

use numpy::{Element, IntoPyArray, PyArray2, PyArrayMethods};
use pyo3::prelude::*;

use super::arrays::{entries, of_length, positions, Matrix, Values, Vector};
use super::quadratic::PythonSolver;
use super::steering::SteeredFlow;
use crate::descent::controls::{Balance, Controls, Limits, State};
use crate::descent::objective::{Objective, Term};
use crate::descent::{Descent, Posed, Problem};

/// The controls and the voltages at which a descent has ended, if it has, and whether a power flow
/// failed on its way.
type Ending<'py> = (Option<(Vector<'py>, Vector<'py>)>, bool);

/// Threads may share it. `dispatching/` has the classes of the arguments.
#[pyclass(frozen)]
pub struct Descents {
    flow: Py<SteeredFlow>,
    limits: Limits,
    objective: Objective,
    curvature: Option<Py<PyArray2<f64>>>,
    program_class: Py<PyAny>,
    start: State,
    first: Option<Posed<PythonSolver>>,
}

#[pymethods]
impl Descents {
    /// With `is_shared`, it prepares one first step for many instances.
    #[new]
    fn new(
        controls: &Bound<PyAny>,
        objective: &Bound<PyAny>,
        start: &Bound<PyAny>,
        program_class: Py<PyAny>,
        is_shared: bool,
    ) -> PyResult<Self> {
        let flow: Py<SteeredFlow> = controls.getattr("flow")?.extract()?;
        let graph = &flow.get().flow.get().graph;
        let (count, quantities) = (flow.get().steering.controls.len(), graph.quantities());
        let limits = limits_of(controls, count, quantities)?;
        let start = State {
            values: field(start, "values", count)?,
            voltages: field(start, "voltages", 2 * graph.buses())?,
            quantities: field(start, "quantities", quantities)?,
            prices: field(start, "prices", quantities)?,
        };
        let (terms, patience) = (terms_of(objective, count)?, objective.getattr("patience")?);
        let mut descents = Self {
            objective: Objective::new(terms, &limits, patience.extract()?),
            curvature: objective.getattr("curvature")?.extract()?,
            first: None,
            flow,
            limits,
            program_class,
            start,
        };
        if is_shared {
            descents.first =
                descents.run(controls.py(), |problem| problem.first_step(&descents.start))?;
        }
        Ok(descents)
    }

    /// For the instance with these fixed inputs, whose quantities at the start would be about these.
    fn end<'py>(
        &self,
        py: Python<'py>,
        fixed_inputs: Values,
        quantities: Values,
    ) -> PyResult<Ending<'py>> {
        let inputs = of_length(&fixed_inputs, 3 * self.start.voltages.len() / 2)?;
        let mut start = self.start.clone();
        start.quantities.copy_from_slice(of_length(&quantities, self.start.quantities.len())?);
        let (end, has_diverged) = self.run(py, |problem| {
            let mut descent = Descent::new(problem, inputs, &start, self.first.as_ref());
            (descent.end(start), descent.has_diverged)
        })?;
        let arrays = |end: State| (end.values.into_pyarray(py), end.voltages.into_pyarray(py));
        Ok((end.map(arrays), has_diverged))
    }
}

impl Descents {
    fn run<Done: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Problem<PythonSolver>) -> Done + Send,
    ) -> PyResult<Done> {
        let SteeredFlow { flow, steering } = self.flow.get();
        let (graph, settings) = (&flow.get().graph, flow.get().settings);
        let guess = self.curvature.as_ref().map(|matrix| matrix.bind(py).readonly());
        let shape = [steering.controls.len(); 2];
        let solver = PythonSolver::new(self.program_class.clone_ref(py));
        let problem = Problem {
            controls: Controls { graph, settings, steering, limits: &self.limits },
            objective: &self.objective,
            curvature: guess.as_ref().map(|matrix| entries(matrix, shape)).transpose()?,
            solver: &solver,
        };
        let done = py.detach(|| work(&problem));
        solver.raise_first_error().map(|()| done)
    }
}

fn limits_of(controls: &Bound<PyAny>, count: usize, quantities: usize) -> PyResult<Limits> {
    let balances: Values<i64> = controls.getattr("balances")?.extract()?;
    let balances = positions(balances.as_slice()?, quantities)?;
    let slacks: Vec<i64> = field(controls, "slacks", balances.len())?;
    let balance = |(quantity, slack)| Balance {
        quantity,
        slack: usize::try_from(slack).ok().filter(|&slack| slack < count),
    };
    Ok(Limits {
        lower: field(controls, "lower", count)?,
        upper: field(controls, "upper", count)?,
        is_power: field(controls, "is_power", count)?,
        is_voltage: field(controls, "is_voltage", count)?,
        leverage: field(controls, "leverage", count)?,
        low: field(controls, "low", quantities)?,
        high: field(controls, "high", quantities)?,
        unit: field(controls, "unit", quantities)?,
        balances: balances.into_iter().zip(slacks).map(balance).collect(),
    })
}

fn terms_of(objective: &Bound<PyAny>, count: usize) -> PyResult<Vec<Term>> {
    let quadratic: Vec<f64> = field(objective, "quadratic", count)?;
    let damping: Vec<f64> = field(objective, "damping", count)?;
    let slopes: Matrix = objective.getattr("slopes")?.extract()?;
    let intercepts: Matrix = objective.getattr("intercepts")?.extract()?;
    let lines = slopes.as_array().ncols();
    let (slopes, intercepts) =
        (entries(&slopes, [count, lines])?, entries(&intercepts, [count, lines])?);
    let guess: Option<Matrix> = objective.getattr("curvature")?.extract()?;
    let guess = guess.as_ref().map(|matrix| entries(matrix, [count; 2])).transpose()?;
    let term = |at: usize| Term {
        quadratic: quadratic[at],
        lines: (at * lines..(at + 1) * lines)
            .map(|line| [slopes[line], intercepts[line]])
            .collect(),
        damping: damping[at],
        curvature: guess.map_or(0.0, |matrix| matrix[at * (count + 1)]),
    };
    Ok((0..count).map(term).collect())
}

/// A copy of an attribute that must be a contiguous vector of this length.
fn field<T: Element + Clone>(owner: &Bound<PyAny>, name: &str, length: usize) -> PyResult<Vec<T>> {
    Ok(of_length(&owner.getattr(name)?.extract::<Values<T>>()?, length)?.to_vec())
}
