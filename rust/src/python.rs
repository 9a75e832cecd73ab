//! The module `dualproxy._native`; `_native.pyi` has its signatures. Every call frees the GIL.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use numpy::{PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::completion::{Completion, Stored, Variant};
use crate::conic::{Answer, Problem, Settings};
use crate::planes::value_below;

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py, T = f64> = PyReadonlyArray2<'py, T>;

#[derive(FromPyObject)]
enum Points<'py> {
    Single(Matrix<'py, f32>),
    Double(Matrix<'py, f64>),
}

/// The rows of a C-ordered matrix that must have this shape.
fn rows<'a, T: Element>(matrix: &'a Matrix<T>, shape: [usize; 2]) -> PyResult<Vec<&'a [T]>> {
    if matrix.shape() != shape || !matrix.is_c_contiguous() {
        let message = format!("expected a C-ordered array of shape {shape:?}");
        return Err(PyValueError::new_err(message));
    }
    Ok(matrix.as_slice()?.chunks_exact(shape[1]).collect())
}

/// Calls `work(first, share)` on equal shares of `items`, each on a thread of its own.
fn in_parallel<T: Send>(items: &mut [T], threads: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    let length = items.len().div_ceil(threads.max(1)).max(1);
    let (own, others) = items.split_at_mut(length.min(items.len()));
    std::thread::scope(|scope| {
        for (index, share) in others.chunks_mut(length).enumerate() {
            let work = &work;
            scope.spawn(move || work((index + 1) * length, share));
        }
        work(0, own);
    });
}

#[pyclass(frozen)]
struct ConicProblem(Problem);

#[pymethods]
impl ConicProblem {
    #[new]
    fn new(problem: Problem) -> Self {
        Self(problem)
    }

    fn solve(
        &self,
        py: Python,
        b: Vec<f64>,
        extended: bool,
        settings: Settings,
    ) -> PyResult<Answer> {
        let answer = py.detach(|| self.0.solve(&b, extended, &settings));
        answer.map_err(PyValueError::new_err)
    }
}

#[pyclass(frozen)]
struct FusedCompletion(Completion);

/// Each instance's point, active loads and reactive loads.
type Batch<'a, T> = (Vec<&'a [T]>, Vec<&'a [f64]>, Vec<&'a [f64]>);

impl FusedCompletion {
    fn batch<'a, T: Element>(
        &self,
        points: &'a Matrix<T>,
        (pd, qd): &'a (Matrix, Matrix),
    ) -> PyResult<Batch<'a, T>> {
        let count = points.shape()[0];
        let loads = [count, self.0.buses.len()];
        let points = rows(points, [count, self.0.point_length()])?;
        Ok((points, rows(pd, loads)?, rows(qd, loads)?))
    }

    fn certify_as<'py, T: Element + Stored>(
        &self,
        variant: Variant,
        points: Matrix<'py, T>,
        loads: (Matrix, Matrix),
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        let py = points.py();
        let (points, pd, qd) = self.batch(&points, &loads)?;
        let mut bounds = vec![0.0; points.len()];
        py.detach(|| {
            in_parallel(&mut bounds, threads, |first, share| {
                let mut evaluator = self.0.evaluator(variant);
                for (i, bound) in (first..).zip(share) {
                    *bound = evaluator.certify(points[i], pd[i], qd[i]);
                }
            });
        });
        Ok(bounds.into_pyarray(py))
    }

    fn differentiate_as<'py, T: Element + Stored>(
        &self,
        variant: Variant,
        points: Matrix<'py, T>,
        loads: (Matrix, Matrix),
        threads: usize,
    ) -> PyResult<(Vector<'py>, Bound<'py, PyAny>)> {
        let py = points.py();
        let (points, pd, qd) = self.batch(&points, &loads)?;
        let shape = [points.len(), self.0.point_length()];
        let gradients = numpy::PyArray2::<T>::zeros(py, shape, false);
        let mut writable = gradients.readwrite();
        let each = writable.as_slice_mut()?.chunks_exact_mut(shape[1]);
        let mut results: Vec<_> = each.map(|gradient| (0.0, gradient)).collect();
        py.detach(|| {
            in_parallel(&mut results, threads, |first, share| {
                let mut evaluator = self.0.evaluator(variant);
                for (i, (value, gradient)) in (first..).zip(share) {
                    *value = evaluator.differentiate(points[i], (pd[i], qd[i]), gradient);
                }
            });
        });
        let values = PyArray1::from_iter(py, results.iter().map(|result| result.0));
        Ok((values, gradients.into_any()))
    }
}

#[pymethods]
impl FusedCompletion {
    #[new]
    fn new(model: Completion) -> Self {
        Self(model)
    }

    fn certify<'py>(
        &self,
        variant: Variant,
        points: Points<'py>,
        loads: (Matrix, Matrix),
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        match points {
            Points::Single(points) => self.certify_as(variant, points, loads, threads),
            Points::Double(points) => self.certify_as(variant, points, loads, threads),
        }
    }

    fn differentiate<'py>(
        &self,
        variant: Variant,
        points: Points<'py>,
        loads: (Matrix, Matrix),
        threads: usize,
    ) -> PyResult<(Vector<'py>, Bound<'py, PyAny>)> {
        match points {
            Points::Single(points) => self.differentiate_as(variant, points, loads, threads),
            Points::Double(points) => self.differentiate_as(variant, points, loads, threads),
        }
    }
}

/// For each load, a proven lower bound on the value of the plane chosen for it.
#[pyfunction]
fn plane_values<'py>(
    slopes: Matrix<'py>,
    constants: PyReadonlyArray1<f64>,
    chosen: Vec<usize>,
    base_mva: f64,
    loads: (Matrix, Matrix),
) -> PyResult<Vector<'py>> {
    let py = slopes.py();
    let constants = constants.as_slice()?;
    let shape = [chosen.len(), slopes.shape()[1] / 2];
    let slopes = rows(&slopes, [constants.len(), 2 * shape[1]])?;
    let (pd, qd) = (rows(&loads.0, shape)?, rows(&loads.1, shape)?);
    let value =
        |(i, &k): (usize, &usize)| value_below(slopes[k], constants[k], base_mva, pd[i], qd[i]);
    let values: Vec<f64> = py.detach(|| chosen.iter().enumerate().map(value).collect());
    Ok(values.into_pyarray(py))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{plane_values, ConicProblem, FusedCompletion};

    /// The workflow reruns a stage when the source of the code that it calls has changed.
    #[pymodule_export]
    const SOLVER_SOURCE: &str = concat!(
        include_str!("conic.rs"),
        include_str!("double_double/mod.rs"),
        include_str!("double_double/num_traits.rs")
    );
    #[pymodule_export]
    const COMPLETION_SOURCE: &str =
        concat!(include_str!("completion.rs"), include_str!("planes.rs"));
}
