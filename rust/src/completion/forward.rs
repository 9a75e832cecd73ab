//! From points to the dual objective, with its rounding margin or with what the gradient needs.

use pulp::Simd;

use super::model::{Branch, Completion, Layout, Variant};
use super::rows::{Interleaved, Rows, Stored};
use super::sources::Pair;
use crate::lanes::{add_products, Lanes};

/// Keeps norms differentiable at zero and their squares clear of underflow.
const NORM_FLOOR: f64 = 1e-30;

/// Aligned, so that no vector straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct BusState<S: Simd> {
    price: Pair<S>,
    /// The dual's row for `w`, before the duals of its limits.
    w_row: Lanes<S>,
}

/// What the backward pass needs of a bus.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct BusGradient<S: Simd> {
    /// The limit of `w` that the finished row picks.
    pub w: Lanes<S>,
    pub by_price: Pair<S>,
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct ConeState<S: Simd> {
    /// Minus omega_re and omega_im.
    pub re: Lanes<S>,
    pub im: Lanes<S>,
    /// The tilt's unit: 1 in rectangular form, and the norm of those two in polar form.
    pub unit: Lanes<S>,
    /// `(omega_f + omega_t) / sqrt(2)`
    pub sum: Lanes<S>,
}

/// The objective so far, the sum of its terms' sizes, and the margin for the errors within them.
#[derive(Clone, Copy)]
struct Total<S: Simd> {
    value: Lanes<S>,
    size: Lanes<S>,
    margin: Lanes<S>,
}

impl<S: Simd> Total<S> {
    #[inline(always)]
    fn add(&mut self, term: Lanes<S>) {
        self.value += term;
        self.size += term.abs();
    }

    #[inline(always)]
    fn subtract(&mut self, term: Lanes<S>) {
        self.value -= term;
        self.size += term.abs();
    }
}

/// Working memory for as many instances as there are lanes.
///
/// With `PROVE` it takes off the margin. Without, it keeps what the backward pass needs.
pub struct Pass<'a, S: Simd, T: Stored, const PROVE: bool> {
    pub simd: S,
    pub model: &'a Completion,
    pub layout: Layout,
    pub variant: Variant,
    buses: Vec<BusState<S>>,
    /// The rest are empty with `PROVE`.
    pub cones: Vec<ConeState<S>>,
    pub bus_gradients: Vec<BusGradient<S>>,
    /// After the forward pass, for a price or an angle dual 0 if it was clamped and otherwise 1,
    /// for a flow dual the gradient of its thermal term, and for a tilt itself.
    pub gradients: Interleaved<S, T>,
}

impl<'a, S: Simd, T: Stored, const PROVE: bool> Pass<'a, S, T, PROVE> {
    #[inline(always)]
    pub fn new(simd: S, model: &'a Completion, variant: Variant) -> Self {
        let (zero, kept) = (Lanes::splat(simd, 0.0), usize::from(!PROVE));
        let bus = BusState { price: [zero; 2], w_row: zero };
        let cone = ConeState { re: zero, im: zero, unit: zero, sum: zero };
        let gradient = BusGradient { w: zero, by_price: [zero; 2] };
        Self {
            simd,
            model,
            layout: model.layout(),
            variant,
            buses: vec![bus; model.buses.len()],
            cones: vec![cone; kept * model.cones.len()],
            bus_gradients: vec![gradient; kept * model.buses.len()],
            gradients: Interleaved::new(simd, kept * model.layout().length()),
        }
    }

    #[inline(always)]
    pub fn forward(&mut self, points: Rows<S, T>, loads: [Rows<S, f64>; 2]) -> Lanes<S> {
        let model = self.model;
        let zero = Lanes::splat(self.simd, 0.0);
        let mut total = Total { value: zero, size: zero, margin: zero };
        self.price_loads(&mut total, points, loads);
        self.dispatch_sources(&mut total);
        self.complete_cones(&mut total, points);
        for bus in &model.buses {
            let state = &self.buses[bus.slot];
            let w = state.w_row.above(0.0).select(bus.w_limits[1], bus.w_limits[0]);
            total.subtract(w * state.w_row);
            if !PROVE {
                self.bus_gradients[bus.slot].w = w;
            }
        }
        if PROVE {
            total.value
                - total.size.mul_add(model.sum_margin, total.margin + model.underflow_margin)
        } else {
            total.value
        }
    }

    #[inline(always)]
    fn price_loads(
        &mut self,
        total: &mut Total<S>,
        points: Rows<S, T>,
        [pd, qd]: [Rows<S, f64>; 2],
    ) {
        let per_unit = self.model.base_mva.recip();
        for (i, bus) in self.model.buses.iter().enumerate() {
            let price = [
                self.price(points, self.layout.price(0, i), bus.price_limits[0]),
                self.price(points, self.layout.price(1, i), bus.price_limits[1]),
            ];
            let load = [pd.get(i) * per_unit, qd.get(i) * per_unit];
            total.add(price[0] * load[0]);
            total.add(price[1] * load[1]);
            let w_row = price[0].mul_add(bus.shunt[0], price[1] * bus.shunt[1]);
            self.buses[bus.slot] = BusState { price, w_row };
            if PROVE {
                total.margin = (price[0].abs() + price[1].abs()).mul_add(bus.margin, total.margin);
            } else {
                self.bus_gradients[bus.slot].by_price = load;
            }
        }
    }

    #[inline(always)]
    fn price(&mut self, points: Rows<S, T>, column: usize, limits: [f64; 2]) -> Lanes<S> {
        let given = points.get(column);
        let price = given.within(limits);
        if !PROVE {
            self.gradients.set(column, (given - price).abs().above(0.0).select(0.0, 1.0));
        }
        price
    }

    #[inline(always)]
    fn angle_dual(&mut self, points: Rows<S, T>, column: usize) -> Lanes<S> {
        let given = points.get(column);
        if !PROVE {
            self.gradients.set(column, given.below(0.0).select(0.0, 1.0));
        }
        given.at_least(0.0)
    }

    #[inline(always)]
    fn dispatch_sources(&mut self, total: &mut Total<S>) {
        let model = self.model;
        for generator in &model.generators {
            let price = self.buses[generator.bus].price;
            let (output, net_cost) = generator.respond(self.simd, &model.corners, price);
            total.add(net_cost);
            if PROVE {
                total.margin += generator.margin_at(price, output[0]);
            } else {
                self.inject(generator.bus, output);
            }
        }
        for line in &model.dc_lines {
            let prices = [self.buses[line.ends[0]].price, self.buses[line.ends[1]].price];
            let (injections, net_cost) = line.respond(prices);
            total.add(net_cost);
            if PROVE {
                total.margin = line.add_margin(total.margin, prices);
            } else {
                self.inject(line.ends[0], injections[0]);
                self.inject(line.ends[1], injections[1]);
            }
        }
    }

    #[inline(always)]
    fn inject(&mut self, bus: usize, [p, q]: Pair<S>) {
        self.bus_gradients[bus].by_price[0] -= p;
        self.bus_gradients[bus].by_price[1] -= q;
    }

    #[inline(always)]
    fn complete_cones(&mut self, total: &mut Total<S>, points: Rows<S, T>) {
        let (model, zero) = (self.model, Lanes::splat(self.simd, 0.0));
        let mut thermal = zero;
        for (c, cone) in model.cones.iter().enumerate() {
            let (mut re, mut im, mut margin) = (zero, zero, zero);
            for branch in model.branches_of(cone) {
                let [pf, qf] = self.ohm_duals(&mut thermal, points, branch, 0);
                let [pt, qt] = self.ohm_duals(&mut thermal, points, branch, 1);
                let lambda = [pf, qf, pt, qt];
                let mu = [
                    self.angle_dual(points, self.layout.angle(0, branch.position)),
                    self.angle_dual(points, self.layout.angle(1, branch.position)),
                ];
                re = add_products(add_products(re, mu, branch.angle_re), lambda, branch.gamma_re);
                im = add_products(add_products(im, mu, branch.angle_im), lambda, branch.gamma_im);
                if PROVE {
                    let size = (pf.abs() + qf.abs()) + (pt.abs() + qt.abs());
                    margin = add_products(margin, mu, branch.angle_margin);
                    margin = size.mul_add(branch.flow_margin, margin);
                }
            }

            let tilt = points.get(self.layout.tilt(c));
            let square = squared_norm([re, im]);
            let unit = if self.variant.polar { square.sqrt() } else { zero + 1.0 };
            let difference = tilt * unit;
            let sum = difference.mul_add(difference, square).sqrt();
            for (end, omega) in [(cone.ends[0], sum + difference), (cone.ends[1], sum - difference)]
            {
                let row = &mut self.buses[end].w_row;
                *row = omega.mul_add(0.5, *row);
            }
            if PROVE {
                // In polar form the tilt magnifies the error of its unit.
                let tilted =
                    if self.variant.polar { tilt.abs().mul_add(margin, margin) } else { margin };
                total.margin += difference.abs().mul_add(cone.margin, tilted);
            } else {
                self.cones[c] = ConeState { re, im, unit, sum };
                self.gradients.set(self.layout.tilt(c), tilt);
            }
        }
        total.subtract(thermal);
    }

    /// The Ohm's-law duals at one end of a branch. They are entered in its bus's row, and what the
    /// thermal limit takes off the objective is added to `thermal`.
    #[inline(always)]
    fn ohm_duals(
        &mut self,
        thermal: &mut Lanes<S>,
        points: Rows<S, T>,
        branch: &Branch,
        end: usize,
    ) -> Pair<S> {
        let bus = &mut self.buses[branch.ends[end]];
        let mut lambda = [-bus.price[0], -bus.price[1]];
        if branch.rate[end] < f64::INFINITY {
            let columns = self.layout.flows(end, branch.position);
            let mut nu = [points.get(columns[0]), points.get(columns[1])];
            if !self.variant.nu {
                nu = [nu[0] + bus.price[0], nu[1] + bus.price[1]];
            }
            lambda = [nu[0] - bus.price[0], nu[1] - bus.price[1]];
            let norm = squared_norm(nu).sqrt();
            *thermal = norm.mul_add(branch.rate[end], *thermal);
            if !PROVE {
                let pull = Lanes::splat(self.simd, -branch.rate[end]) / norm;
                self.gradients.set(columns[0], pull * nu[0]);
                self.gradients.set(columns[1], pull * nu[1]);
            }
        }
        bus.w_row = add_products(bus.w_row, lambda, branch.gamma_w[end]);
        lambda
    }
}

#[inline(always)]
fn squared_norm<S: Simd>([a, b]: Pair<S>) -> Lanes<S> {
    a.mul_add(a, b.mul_add(b, NORM_FLOOR))
}
