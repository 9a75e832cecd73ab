//! What generators and DC lines do at given prices: whatever costs them least.

use pulp::Simd;

use super::model::{Corner, DcLine, Generator};
use crate::lanes::{add_products, Lanes};

/// Active and reactive.
pub type Pair<S> = [Lanes<S>; 2];

/// The reactive injection that earns most.
#[inline(always)]
fn reactive<S: Simd>(price: Lanes<S>, [lowest, highest]: [f64; 2]) -> Lanes<S> {
    price.above(0.0).select(highest, lowest)
}

impl Generator {
    /// The output that minimises cost minus revenue, and that minimum.
    #[inline(always)]
    pub fn respond<S: Simd>(
        &self,
        simd: S,
        corners: &[Corner],
        price: Pair<S>,
    ) -> (Pair<S>, Lanes<S>) {
        let earned = price[1].mul_add(self.q_per_p, price[0]);
        let (p, net_cost) = if self.quadratic > 0.0 {
            let p = ((earned - self.slope) / (2.0 * self.quadratic)).within(self.p_limits);
            let cost = p.mul_add(self.quadratic, self.slope).mul_add(p, self.intercept);
            (p, cost - earned * p)
        } else {
            best_corner(simd, &corners[self.corners[0]..self.corners[1]], earned)
        };
        let q = reactive(price[1], self.q_limits);
        ([p, p.mul_add(self.q_per_p, q)], net_cost - price[1] * q)
    }

    #[inline(always)]
    pub fn margin_at<S: Simd>(&self, price: Pair<S>, output: Lanes<S>) -> Lanes<S> {
        // The largest output that the completion, or a check of it, may work with.
        let reach = output.abs().at_least(self.largest_corner);
        let slope = reach.mul_add(self.quadratic, self.largest_slope);
        let earned = price[1].abs().mul_add(self.q_per_p.abs(), price[0].abs());
        let active = (slope + earned).mul_add(reach, self.largest_intercept);
        let reactive = price[1].abs() * (self.q_limits[0].abs() + self.q_limits[1].abs());
        (active + reactive) * self.margin
    }
}

#[inline(always)]
fn best_corner<S: Simd>(simd: S, corners: &[Corner], price: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let mut output = Lanes::splat(simd, corners[0].output);
    let mut least = price.mul_add(-corners[0].output, corners[0].cost);
    for corner in &corners[1..] {
        let net_cost = price.mul_add(-corner.output, corner.cost);
        let is_better = net_cost.below(least);
        output = is_better.select(corner.output, output);
        least = is_better.select(net_cost, least);
    }
    (output, least)
}

impl DcLine {
    /// What it injects at each end when it earns most, and minus those earnings.
    #[inline(always)]
    pub fn respond<S: Simd>(&self, [from, to]: [Pair<S>; 2]) -> ([Pair<S>; 2], Lanes<S>) {
        let unit_cost = from[0] - to[0] * self.efficiency;
        let p = unit_cost.above(0.0).select(self.p_limits[0], self.p_limits[1]);
        let q = [reactive(from[1], self.q_limits[0]), reactive(to[1], self.q_limits[1])];
        let net_cost = unit_cost * p + to[0] * self.fixed_loss - from[1] * q[0] - to[1] * q[1];
        ([[-p, q[0]], [p * self.efficiency - self.fixed_loss, q[1]]], net_cost)
    }

    #[inline(always)]
    pub fn add_margin<S: Simd>(&self, mut margin: Lanes<S>, prices: [Pair<S>; 2]) -> Lanes<S> {
        for ([p, q], factors) in prices.into_iter().zip(self.margin) {
            margin = add_products(margin, [p.abs(), q.abs()], factors);
        }
        margin
    }
}
