//! The completion, for Python.

use numpy::{Element, IntoPyArray, PyArrayMethods, PyUntypedArrayMethods};
use pulp::Arch;
use pyo3::prelude::*;

use super::arrays::{empty_matrix, entries, records, Matrix, Vector};
use crate::completion::model::{Branch, Bus, Completion, Cone, Corner, DcLine, Generator, Variant};
use crate::completion::{Batch, Stored};
use crate::lanes::MOST_LANES;

#[derive(FromPyObject)]
enum Points<'py> {
    Single(Matrix<'py, f32>),
    Double(Matrix<'py, f64>),
}

#[pyclass(frozen)]
pub struct FusedCompletion {
    model: Completion,
    arch: Arch,
}

#[pymethods]
impl FusedCompletion {
    /// Unless `vectorised`, it runs as on a processor that has no vector instructions.
    #[new]
    #[pyo3(signature = (tables, vectorised = true))]
    fn new(tables: &Bound<PyAny>, vectorised: bool) -> PyResult<Self> {
        Ok(Self {
            model: model(tables)?,
            arch: if vectorised { Arch::new() } else { Arch::Scalar },
        })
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

impl FusedCompletion {
    fn batch<'a, T: Element>(
        &'a self,
        variant: Variant,
        points: &'a Matrix<T>,
        (pd, qd): &'a (Matrix, Matrix),
    ) -> PyResult<Batch<'a, T>> {
        let (model, count) = (&self.model, points.shape()[0]);
        let loads = [count, model.buses.len()];
        let points = entries(points, [count, model.layout().length()])?;
        Ok(Batch { model, variant, points, pd: entries(pd, loads)?, qd: entries(qd, loads)? })
    }

    fn certify_as<'py, T: Element + Stored>(
        &self,
        variant: Variant,
        points: Matrix<'py, T>,
        loads: (Matrix, Matrix),
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        let (py, batch) = (points.py(), self.batch(variant, &points, &loads)?);
        let mut bounds = vec![0.0; points.shape()[0]];
        let share = share_length(bounds.len(), threads);
        py.detach(|| {
            in_parallel(bounds.chunks_mut(share), |index, bounds| {
                batch.part(index * share, bounds.len()).certify(self.arch, bounds);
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
        let (py, batch) = (points.py(), self.batch(variant, &points, &loads)?);
        let (count, length) = (points.shape()[0], points.shape()[1]);
        let mut values = vec![0.0; count];
        let gradients = empty_matrix::<T>(py, [count, length])?;
        let mut writable = gradients.readwrite();
        let share = share_length(count, threads);
        let shares =
            values.chunks_mut(share).zip(writable.as_slice_mut()?.chunks_mut(share * length));
        py.detach(|| {
            in_parallel(shares, |index, (values, gradients)| {
                batch.part(index * share, values.len()).differentiate(self.arch, values, gradients);
            });
        });
        Ok((values.into_pyarray(py), gradients.into_any()))
    }
}

/// How many instances each thread gets: enough to fill its vectors.
fn share_length(instances: usize, threads: usize) -> usize {
    instances.div_ceil(threads.max(1)).max(1).next_multiple_of(MOST_LANES)
}

/// Calls `work(index, share)` for each share, on a thread of its own.
fn in_parallel<T: Send>(mut shares: impl Iterator<Item = T>, work: impl Fn(usize, T) + Sync) {
    let (Some(own), work) = (shares.next(), &work) else { return };
    std::thread::scope(|scope| {
        for (index, share) in (1..).zip(shares) {
            scope.spawn(move || work(index, share));
        }
        work(0, own);
    });
}

#[rustfmt::skip]
fn model(tables: &Bound<PyAny>) -> PyResult<Completion> {
    let item = |name| tables.get_item(name);
    Ok(Completion {
        base_mva: item("base_mva")?.extract()?,
        buses: records!(item("buses")?, Bus { slot, shunt, w_limits, price_limits, margin }),
        generators: records!(item("generators")?, Generator {
            bus, quadratic, slope, intercept, p_limits, q_limits, q_per_p, corners,
            largest_corner, largest_slope, largest_intercept, margin
        }),
        corners: records!(item("corners")?, Corner { output, cost }),
        dc_lines: records!(item("dc_lines")?, DcLine {
            ends, efficiency, fixed_loss, p_limits, q_limits, margin
        }),
        branches: records!(item("branches")?, Branch {
            position, ends, gamma_w, gamma_re, gamma_im, rate, angle_re, angle_im,
            flow_margin, angle_margin
        }),
        cones: records!(item("cones")?, Cone { ends, branches, margin }),
        sum_margin: item("sum_margin")?.extract()?,
        underflow_margin: item("underflow_margin")?.extract()?,
    })
}
