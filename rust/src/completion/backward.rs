//! The dual objective's gradient, after a forward pass. `by_x` is its derivative by `x`.

use pulp::Simd;

use super::forward::{BusGradient, ConeState, Pass};
use super::model::Branch;
use super::rows::Stored;
use super::sources::Pair;
use crate::lanes::Lanes;

impl<S: Simd, T: Stored> Pass<'_, S, T, false> {
    /// Finishes `gradients`.
    #[inline(always)]
    pub fn backward(&mut self) {
        let (model, layout) = (self.model, self.layout);
        for (c, cone) in model.cones.iter().enumerate() {
            let ConeState { re, im, unit, sum } = self.cones[c];
            let tilt = self.gradients.get(layout.tilt(c));
            let from = self.bus_gradients[cone.ends[0]].w;
            let to = self.bus_gradients[cone.ends[1]].w;
            let by_sum_over_sum = (from + to) * -0.5 / sum;
            let by_difference = by_sum_over_sum.mul_add(tilt * unit, (to - from) * 0.5);
            self.gradients.set(layout.tilt(c), by_difference * unit);

            let mut by_norm_over_norm = by_sum_over_sum;
            if self.variant.polar {
                by_norm_over_norm = by_difference.mul_add(tilt / unit, by_norm_over_norm);
            }
            let by_rows = [re * by_norm_over_norm, im * by_norm_over_norm];
            for branch in model.branches_of(cone) {
                for side in 0..2 {
                    let by_mu = combine(by_rows, branch.angle_re[side], branch.angle_im[side]);
                    self.unless_clamped(layout.angle(side, branch.position), by_mu);
                }
                self.flow_gradients(branch, 0, by_rows);
                self.flow_gradients(branch, 1, by_rows);
            }
        }

        for (i, bus) in model.buses.iter().enumerate() {
            let BusGradient { w, by_price } = self.bus_gradients[bus.slot];
            self.unless_clamped(layout.price(0, i), w.mul_add(-bus.shunt[0], by_price[0]));
            self.unless_clamped(layout.price(1, i), w.mul_add(-bus.shunt[1], by_price[1]));
        }
    }

    #[inline(always)]
    fn unless_clamped(&mut self, column: usize, gradient: Lanes<S>) {
        self.gradients.set(column, self.gradients.get(column) * gradient);
    }

    /// For one end of a branch, with its share of the gradient of that bus's prices.
    #[inline(always)]
    fn flow_gradients(&mut self, branch: &Branch, end: usize, by_rows: Pair<S>) {
        let bus = &mut self.bus_gradients[branch.ends[end]];
        for (power, column) in self.layout.flows(end, branch.position).into_iter().enumerate() {
            let flow = 2 * end + power;
            let through_cone = combine(by_rows, branch.gamma_re[flow], branch.gamma_im[flow]);
            let by_lambda = bus.w.mul_add(-branch.gamma_w[end][power], through_cone);
            let mut by_nu = Lanes::splat(self.simd, 0.0);
            if branch.rate[end] < f64::INFINITY {
                by_nu = self.gradients.get(column) + by_lambda;
            }
            self.gradients.set(column, by_nu);
            bus.by_price[power] -= if self.variant.nu { by_lambda } else { by_lambda - by_nu };
        }
    }
}

/// The derivative by a dual that has these coefficients in a cone's rows for `wr` and `wi`.
#[inline(always)]
fn combine<S: Simd>([by_re, by_im]: Pair<S>, re: f64, im: f64) -> Lanes<S> {
    by_re.mul_add(re, by_im * im)
}
