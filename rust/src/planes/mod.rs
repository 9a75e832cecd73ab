//! A bank's planes: the value of one at a load, rounded down, and the search for a high one.

pub mod search;
pub mod shortfall;

use pulp::{Simd, WithSimd};

use self::shortfall::LoadRows;
use crate::completion::Stored;
use crate::lanes::{prefetch, Lanes};

/// Independent sums keep the processor's adders busy.
const SUMS: usize = 4;
/// The active and the reactive half of a slope are each padded with zeros to a multiple of this.
/// Then no vector of it straddles two lines of cache, and no loop over it has a remainder.
pub const GROUP: usize = 32;

/// Active and reactive, in MW and MVAr.
pub type Load<'a> = [&'a [f64]; 2];

/// Plane `k` is `constants[k] + slopes[k] . (pd, qd) / base_mva`.
#[derive(Clone, Copy)]
pub struct Planes<'a, T> {
    pub slopes: &'a [T],
    pub constants: &'a [f64],
    pub base_mva: f64,
    /// For the sizes of a value's terms.
    pub sum_margin: f64,
    /// Taken off every value as it is.
    pub underflow_margin: f64,
    pub load_rows: Option<LoadRows<'a>>,
}

/// Matrices with a row for each instance.
#[derive(Clone, Copy)]
pub struct Loads<'a> {
    pub pd: &'a [f64],
    pub qd: &'a [f64],
    pub buses: usize,
}

impl<'a> Loads<'a> {
    /// The length of half a slope.
    pub fn width(self) -> usize {
        self.buses.next_multiple_of(GROUP)
    }

    /// Beyond the last row, the last.
    fn row(self, instance: usize) -> Load<'a> {
        let start = (instance * self.buses).min(self.pd.len() - self.buses);
        [&self.pd[start..][..self.buses], &self.qd[start..][..self.buses]]
    }
}

/// Room for a load in `f32`, padded and aligned as a slope is.
struct Narrow(Vec<f32>);

impl Narrow {
    const LINE: usize = 16;

    fn new(loads: Loads) -> Self {
        Self(vec![0.0; 2 * loads.width() + Self::LINE])
    }

    fn values(&mut self) -> &mut [f32] {
        let skipped = self.0.as_ptr().align_offset(4 * Self::LINE).min(Self::LINE);
        let length = self.0.len() - Self::LINE;
        &mut self.0[skipped..][..length]
    }
}

impl<T: Stored> Planes<'_, T> {
    /// At most what the plane proves, or minus infinity on overflow. `narrow` is the same load, if
    /// there are `load_rows`. `next` is fetched meanwhile.
    #[inline(always)]
    fn value_below<S: Simd>(
        &self,
        simd: S,
        plane: usize,
        load @ [pd, qd]: Load,
        narrow: &[f32],
        next: &[f64],
    ) -> f64 {
        let slope = &self.slopes[plane * narrow.len()..][..narrow.len()];
        let (active, reactive) = slope.split_at(narrow.len() / 2);
        let (first_half, second_half) = next.split_at(next.len() / 2);
        let p = dot_and_size(simd, &active[..pd.len()], pd, first_half);
        let q = dot_and_size(simd, &reactive[..qd.len()], qd, second_half);
        let value = self.constants[plane] + (p.0 + q.0) / self.base_mva;
        let size = self.constants[plane].abs() + (p.1 + q.1) / self.base_mva;
        let mut bound = value - (self.sum_margin * size + self.underflow_margin);
        if let Some(rows) = self.load_rows {
            let shortfall = rows.shortfall(plane, load, narrow, self.base_mva);
            if shortfall != 0.0 {
                bound = (bound - shortfall).next_down();
            }
        }
        if bound.is_finite() {
            bound
        } else {
            f64::NEG_INFINITY
        }
    }
}

/// For each load, a proven lower bound on the value of the plane that was chosen for it.
pub struct Values<'a, T> {
    pub planes: Planes<'a, T>,
    pub loads: Loads<'a>,
    pub chosen: &'a [usize],
}

impl<T: Stored> WithSimd for Values<'_, T> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.chosen.len());
        let mut narrow = Narrow::new(self.loads);
        let narrow = narrow.values();
        for (instance, &plane) in self.chosen.iter().enumerate() {
            let load = self.loads.row(instance);
            if self.planes.load_rows.is_some() {
                for (half, power) in narrow.chunks_mut(self.loads.width()).zip(load) {
                    for (narrow, &value) in half.iter_mut().zip(power) {
                        *narrow = value as f32;
                    }
                }
            }
            values.push(self.planes.value_below(simd, plane, load, narrow, &[]));
        }
        values
    }
}

/// The sum of the products, and of their sizes. `next`, half as long, is fetched meanwhile.
#[inline(always)]
fn dot_and_size<S: Simd, T: Stored>(simd: S, a: &[T], b: &[f64], next: &[f64]) -> (f64, f64) {
    let (count, step) = (Lanes::<S>::COUNT, SUMS * Lanes::<S>::COUNT);
    let zero = Lanes::splat(simd, 0.0);
    let (mut values, mut sizes) = ([zero; SUMS], [zero; SUMS]);
    for (turn, (a, b)) in a.chunks_exact(step).zip(b.chunks_exact(step)).enumerate() {
        prefetch(next, turn * step / 2);
        for sum in 0..SUMS {
            let product =
                Lanes::load(simd, &a[sum * count..]) * Lanes::load(simd, &b[sum * count..]);
            values[sum] += product;
            sizes[sum] += product.abs();
        }
    }
    let (mut value, mut size) = (0.0, 0.0);
    for sum in 0..SUMS {
        value += values[sum].as_slice().iter().sum::<f64>();
        size += sizes[sum].as_slice().iter().sum::<f64>();
    }
    for (a, b) in a.iter().zip(b).skip(a.len() / step * step) {
        value += a.as_() * b;
        size += (a.as_() * b).abs();
    }
    (value, size)
}
