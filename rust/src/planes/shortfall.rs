//! What a plane of `sdp-tight` loses at a load that its rows do not allow for.
//!
//! The sum is that of `SdpRelaxation.shortfall`, with its margins. It is here so that a load is read
//! from memory only once.

use super::{Load, GROUP};

/// As `LoadRows` in `relaxations/interface.py`.
#[derive(Clone, Copy)]
pub struct LoadRows<'a> {
    /// Of each bus's safe load, less a margin for `f32`, and padded as half a slope is.
    pub safe_squares: &'a [f32],
    /// Each bus's `least`, `most`, `cap` and `least_w`.
    pub limits: &'a [[f64; 6]],
    pub multipliers: &'a [f64],
    pub load_margin: f64,
    pub sum_margin: f64,
    pub underflow_margin: f64,
}

impl LoadRows<'_> {
    /// At least what the plane loses. `narrow` is the same load in `f32`, padded with zeros.
    #[inline(always)]
    pub fn shortfall(&self, plane: usize, [pd, qd]: Load, narrow: &[f32], base_mva: f64) -> f64 {
        let multipliers = &self.multipliers[plane * pd.len()..][..pd.len()];
        let (active, reactive) = narrow.split_at(narrow.len() / 2);
        let loads = groups(active).iter().zip(groups(reactive));
        let mut sum = 0.0;
        for (group, ((p, q), safe)) in loads.zip(groups(self.safe_squares)).enumerate() {
            if all_safe(p, q, safe) {
                continue;
            }
            for (k, bus) in (group * GROUP..pd.len()).take(GROUP).enumerate() {
                if !is_safe(p[k], q[k], safe[k]) && multipliers[bus] > 0.0 {
                    let excess = self.excess(bus, [pd[bus] / base_mva, qd[bus] / base_mva]);
                    if excess > 0.0 {
                        sum += multipliers[bus] * excess + self.underflow_margin;
                    }
                }
            }
        }
        sum * (1.0 + self.sum_margin)
    }

    /// At least what the bus's limit on the squared current must rise by, for a load per unit.
    fn excess(&self, bus: usize, [pd, qd]: [f64; 2]) -> f64 {
        let [least_p, least_q, most_p, most_q, cap, least_w] = self.limits[bus];
        let square = |load: f64, least: f64, most: f64| {
            let outwards = self.load_margin * load.abs();
            let largest = (most - (load - outwards)).max(load + outwards - least);
            largest * largest
        };
        let needed = square(pd, least_p, most_p) + square(qd, least_q, most_q);
        (needed + self.underflow_margin - cap) / least_w
    }
}

type Group = [f32; GROUP];

#[inline(always)]
fn groups(values: &[f32]) -> &[Group] {
    values.as_chunks().0
}

/// It has no early exit, so that the compiler uses vectors.
#[inline(always)]
fn all_safe(p: &Group, q: &Group, safe_squares: &Group) -> bool {
    let mut doubts = 0;
    for k in 0..GROUP {
        doubts |= u32::from(!is_safe(p[k], q[k], safe_squares[k]));
    }
    doubts == 0
}

#[inline(always)]
fn is_safe(p: f32, q: f32, safe_square: f32) -> bool {
    p * p + q * q < safe_square
}
