//! Finds a high plane for each load by trying few. `proxies/bank/sketch.py` explains the method.
//!
//! Nothing here needs a proof: it only chooses the plane whose value is proven.

use pulp::{bytemuck, Simd, WithSimd};

use super::{Load, Loads, Narrow, Planes, GROUP, SUMS};
use crate::lanes::prefetch;

/// How many directions a sketch has.
pub const RANK: usize = 4;

/// Each slope as a mixture of a few directions, in $/h per MW.
#[derive(Clone, Copy)]
pub struct Sketch<'a> {
    /// Orthonormal rows, padded as a slope is.
    pub directions: &'a [f32],
    pub mixtures: &'a [[f64; RANK]],
    /// The length of what each mixture leaves of its slope.
    pub remainders: &'a [f64],
}

/// How hard to search.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Effort {
    /// A plane is not tried unless it may be higher by this share of the best value so far.
    pub tolerance: f64,
    /// The other planes' estimates may be this many times as wrong as those that were tried.
    pub safety: f64,
    /// The doubt grows with the square of the share of a load that the sketch misses. From this
    /// share on it is the most possible.
    pub far: f64,
}

/// For each load, a proven bound and the plane that gives it.
pub struct Search<'a> {
    pub planes: Planes<'a, f32>,
    pub sketch: Sketch<'a>,
    pub effort: Effort,
    pub loads: Loads<'a>,
}

impl WithSimd for Search<'_> {
    type Output = (Vec<f64>, Vec<usize>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { planes, sketch, loads, .. } = self;
        let (mut bounds, mut chosen, mut untried) = (Vec::new(), Vec::new(), Vec::new());
        let mut narrow = Narrow::new(loads);
        let narrow = narrow.values();
        for instance in 0..loads.pd.len() / loads.buses {
            // Memory is the bottleneck, so each of the two passes fetches half of the next load.
            let (load, [next_pd, next_qd]) = (loads.row(instance), loads.row(instance + 1));
            let (coordinates, square) = project(simd, sketch.directions, load, narrow, next_pd);
            untried.clear();
            for (plane, mixture) in sketch.mixtures.iter().enumerate() {
                let estimate = planes.constants[plane] + dot(mixture, &coordinates);
                untried.push(Candidate { plane, estimate, remainder: sketch.remainders[plane] });
            }
            let missed_square = (square - dot(&coordinates, &coordinates)).abs();
            let plane = self.choose(simd, &mut untried, narrow, missed_square, square);
            bounds.push(planes.value_below(simd, plane, load, narrow, next_qd));
            chosen.push(plane);
        }
        (bounds, chosen)
    }
}

struct Candidate {
    plane: usize,
    estimate: f64,
    remainder: f64,
}

impl Candidate {
    /// How high it may be, if an estimate may be off by `doubt` for each unit of remainder.
    fn ceiling(&self, doubt: f64) -> f64 {
        self.estimate + doubt * self.remainder
    }
}

impl Search<'_> {
    /// For a load with this squared length, of which the sketch misses `missed_square`.
    #[inline(always)]
    fn choose<S: Simd>(
        &self,
        simd: S,
        untried: &mut Vec<Candidate>,
        load: &[f32],
        missed_square: f64,
        square: f64,
    ) -> usize {
        let Effort { tolerance, safety, far } = self.effort;
        // By Cauchy and Schwarz, no doubt need be larger than the length of what is missed.
        let most_doubt = missed_square.sqrt();
        let mut doubt = most_doubt * (missed_square / (far * far * square)).min(1.0);

        let mut place = highest(untried, 0.0);
        let (mut best_value, mut best) = (f64::NEG_INFINITY, untried[place].plane);
        loop {
            let Candidate { plane, estimate, remainder } = untried.swap_remove(place);
            let slope = &self.planes.slopes[plane * load.len()..][..load.len()];
            let product = narrow_dot(simd, slope, load) / self.planes.base_mva;
            let value = self.planes.constants[plane] + product;
            if value > best_value {
                (best_value, best) = (value, plane);
            }
            doubt = doubt.max((safety * (value - estimate).abs() / remainder).min(most_doubt));
            place = highest(untried, doubt);
            let worth_trying = best_value + tolerance * best_value.abs();
            match untried.get(place) {
                Some(next) if next.ceiling(doubt) > worth_trying => {}
                _ => return best,
            }
        }
    }
}

fn highest(candidates: &[Candidate], doubt: f64) -> usize {
    let mut highest = (f64::NEG_INFINITY, 0);
    for (place, candidate) in candidates.iter().enumerate() {
        if candidate.ceiling(doubt) > highest.0 {
            highest = (candidate.ceiling(doubt), place);
        }
    }
    highest.1
}

#[inline(always)]
fn dot(a: &[f64; RANK], b: &[f64; RANK]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline(always)]
fn narrow_dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f64 {
    const { assert!((2 * GROUP).is_multiple_of(SUMS * S::F32_LANES)) };
    let (a_vectors, b_vectors) = (S::as_simd_f32s(a).0, S::as_simd_f32s(b).0);
    let (a_groups, b_groups) = (a_vectors.as_chunks::<SUMS>().0, b_vectors.as_chunks::<SUMS>().0);
    let mut sums = [simd.splat_f32s(0.0); SUMS];
    for (a, b) in a_groups.iter().zip(b_groups) {
        for k in 0..SUMS {
            sums[k] = simd.mul_add_e_f32s(a[k], b[k], sums[k]);
        }
    }
    let mut total = 0.0;
    for sum in sums {
        total += f64::from(simd.reduce_sum_f32s(sum));
    }
    total
}

/// The load's coordinate along each direction, and its squared length, to `f32`'s precision.
/// The load is also copied to `narrow`, and `next` is fetched meanwhile.
#[inline(always)]
fn project<S: Simd>(
    simd: S,
    directions: &[f32],
    load: Load,
    narrow: &mut [f32],
    next: &[f64],
) -> ([f64; RANK], f64) {
    let (buses, width) = (load[0].len(), narrow.len() / 2);
    let zero = simd.splat_f32s(0.0);
    let (mut sums, mut squares) = ([zero; RANK], zero);
    let (mut coordinates, mut square) = ([0.0; RANK], 0.0);
    for (power, load) in load.into_iter().enumerate() {
        let chunks = load.chunks_exact(S::F32_LANES);
        let mut rows: [&[S::f32s]; RANK] = [&[]; RANK];
        for (k, row) in rows.iter_mut().enumerate() {
            let (whole, rest) = S::as_simd_f32s(&directions[(2 * k + power) * width..][..buses]);
            *row = &whole[..chunks.len()];
            for (&weight, &value) in rest.iter().zip(chunks.remainder()) {
                coordinates[k] += f64::from(weight) * value;
            }
        }
        let (narrow, narrow_rest) = S::as_mut_simd_f32s(&mut narrow[power * width..][..buses]);
        let narrow = &mut narrow[..chunks.len()];
        for (narrow, &value) in narrow_rest.iter_mut().zip(chunks.remainder()) {
            *narrow = value as f32;
            square += value * value;
        }

        for (turn, chunk) in chunks.enumerate() {
            prefetch(next, (power * buses + turn * S::F32_LANES) / 2);
            let mut values = zero;
            let lanes: &mut [f32] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut values));
            for (lane, &value) in lanes.iter_mut().zip(chunk) {
                *lane = value as f32;
            }
            narrow[turn] = values;
            squares = simd.mul_add_e_f32s(values, values, squares);
            for k in 0..RANK {
                sums[k] = simd.mul_add_e_f32s(values, rows[k][turn], sums[k]);
            }
        }
    }
    for k in 0..RANK {
        coordinates[k] += f64::from(simd.reduce_sum_f32s(sums[k]));
    }
    (coordinates, square + f64::from(simd.reduce_sum_f32s(squares)))
}
