//! The completion and the dual objective of a batch of points, with gradient or rounding margin.
//!
//! `relaxations/soc/completion.py` is the definition that this is tested against, and
//! `kernel_tables.py` beside it derives the margin. Each lane of a vector holds one instance. Lanes
//! never mix, so a bound has the same bits in any batch.

mod backward;
mod forward;
pub mod model;
mod rows;
mod sources;

use pulp::{Arch, Simd, WithSimd};

use crate::lanes::Lanes;
use forward::Pass;
use model::{Completion, Variant};
use rows::Rows;
pub use rows::Stored;

/// Matrices with a row for each instance, as its results must have too. Loads are in MW and MVAr.
#[derive(Clone, Copy)]
pub struct Batch<'a, T> {
    pub model: &'a Completion,
    pub variant: Variant,
    pub points: &'a [T],
    pub pd: &'a [f64],
    pub qd: &'a [f64],
}

impl<'a, T: Stored> Batch<'a, T> {
    /// Proven lower bounds: the objective less the margin, or minus infinity on overflow or NaN.
    pub fn certify(self, arch: Arch, bounds: &mut [f64]) {
        arch.dispatch(Certify { batch: self, bounds });
        for bound in bounds.iter_mut().filter(|bound| !bound.is_finite()) {
            *bound = f64::NEG_INFINITY;
        }
    }

    /// The objective with no margin, and its gradient in the layout of the points.
    pub fn differentiate(self, arch: Arch, values: &mut [f64], gradients: &mut [T]) {
        arch.dispatch(Differentiate { batch: self, values, gradients });
    }

    /// The `count` instances from `first` on.
    pub fn part(self, first: usize, count: usize) -> Self {
        let (buses, length) = (self.model.buses.len(), self.model.layout().length());
        Self {
            points: &self.points[first * length..][..count * length],
            pd: &self.pd[first * buses..][..count * buses],
            qd: &self.qd[first * buses..][..count * buses],
            ..self
        }
    }

    #[inline(always)]
    fn rows<S: Simd>(self, simd: S, first: usize) -> (Rows<'a, S, T>, [Rows<'a, S, f64>; 2]) {
        let (buses, length) = (self.model.buses.len(), self.model.layout().length());
        let loads =
            [Rows::new(simd, self.pd, buses, first), Rows::new(simd, self.qd, buses, first)];
        (Rows::new(simd, self.points, length, first), loads)
    }
}

struct Certify<'a, T> {
    batch: Batch<'a, T>,
    bounds: &'a mut [f64],
}

impl<T: Stored> WithSimd for Certify<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut pass = Pass::<S, T, true>::new(simd, self.batch.model, self.batch.variant);
        for (group, bounds) in self.bounds.chunks_mut(Lanes::<S>::COUNT).enumerate() {
            let (points, loads) = self.batch.rows(simd, group * Lanes::<S>::COUNT);
            bounds.copy_from_slice(&pass.forward(points, loads).as_slice()[..bounds.len()]);
        }
    }
}

struct Differentiate<'a, T> {
    batch: Batch<'a, T>,
    values: &'a mut [f64],
    gradients: &'a mut [T],
}

impl<T: Stored> WithSimd for Differentiate<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut pass = Pass::<S, T, false>::new(simd, self.batch.model, self.batch.variant);
        let length = pass.layout.length();
        for (group, values) in self.values.chunks_mut(Lanes::<S>::COUNT).enumerate() {
            let first = group * Lanes::<S>::COUNT;
            let (points, loads) = self.batch.rows(simd, first);
            values.copy_from_slice(&pass.forward(points, loads).as_slice()[..values.len()]);
            pass.backward();
            pass.gradients.copy_to(&mut self.gradients[first * length..][..values.len() * length]);
        }
    }
}
