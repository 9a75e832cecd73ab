//! Algorithm 1 and the dual objective in one pass over a point, with gradient or rounding margin.
//!
//! `relaxation/completion.py` is the definition that this is tested against, and
//! `docs/proof.md` derives the margin. One point's arrays fit in cache, so points go one by one.

use num_traits::AsPrimitive;

/// Keeps norms differentiable at zero and their squares clear of underflow.
const NORM_FLOOR: f64 = 1e-30;
pub const UNIT_ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// A float that points may be stored in. All arithmetic is in `f64`.
pub trait Stored: AsPrimitive<f64> + Default + Send + Sync {
    fn store(value: f64) -> Self;
}

impl Stored for f32 {
    fn store(value: f64) -> Self {
        value as f32
    }
}

impl Stored for f64 {
    fn store(value: f64) -> Self {
        value
    }
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Bus {
    pub gs: f64,
    pub bs: f64,
    pub w_min: f64,
    pub w_max: f64,
    pub price_floor: [f64; 2],
    pub price_ceiling: [f64; 2],
    /// Margin for each unit of the size of this bus's prices.
    pub price_margin: f64,
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Generator {
    pub bus: usize,
    pub quadratic: f64,
    pub slope: f64,
    pub intercept: f64,
    pub p_limits: [f64; 2],
    /// An infinite limit is replaced by one that the clamped price never prefers.
    pub q_limits: [f64; 2],
    pub corner: Vec<f64>,
    pub corner_cost: Vec<f64>,
    /// With the generator's output, this bounds the size of every line of its cost.
    pub largest_slope: f64,
    pub largest_intercept: f64,
}

/// Arrays of four are in the order pf, qf, pt, qt. `gamma_im` and `angle_im` include the
/// branch's orientation. A rate of `None`, or an angle row of zeros, does not exist.
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Branch {
    pub ends: [usize; 2],
    pub cone: usize,
    pub gamma_w: [f64; 4],
    pub gamma_re: [f64; 4],
    pub gamma_im: [f64; 4],
    pub rate: Option<f64>,
    pub angle_re: [f64; 2],
    pub angle_im: [f64; 2],
    /// Bounds the size of every gamma.
    pub admittance: f64,
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Cone {
    pub ends: [usize; 2],
    /// Margin for each unit of the size of the terms that flow into this cone.
    pub margin: f64,
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Completion {
    pub base_mva: f64,
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub branches: Vec<Branch>,
    pub cones: Vec<Cone>,
}

#[derive(Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Variant {
    pub nu: bool,
    pub polar: bool,
}

/// The objective so far, and the sum of its terms' sizes.
#[derive(Default)]
struct Total {
    value: f64,
    size: f64,
}

impl Total {
    fn add(&mut self, term: f64) {
        self.value += term;
        self.size += term.abs();
    }
}

#[derive(Clone, Copy, Default)]
struct BusState {
    price: [f64; 2],
    price_gradient: [f64; 2],
    /// The bus's row of Model 3 before its voltage duals, and the limit of `w` that it picks.
    w_row: f64,
    w: f64,
}

#[derive(Clone, Copy, Default)]
struct ConeState {
    /// Minus omega_re and omega_im after the forward pass, their gradients after the backward.
    re: f64,
    im: f64,
    norm: f64,
    size: f64,
}

/// Working memory for one thread.
pub struct Evaluator<'a> {
    model: &'a Completion,
    variant: Variant,
    buses: Vec<BusState>,
    cones: Vec<ConeState>,
}

impl Completion {
    pub fn point_length(&self) -> usize {
        self.cone_offset() + self.cones.len()
    }

    fn flow_index(&self, flow: usize, branch: usize) -> usize {
        2 * self.buses.len() + flow * self.branches.len() + branch
    }

    fn angle_index(&self, side: usize, branch: usize) -> usize {
        self.flow_index(4 + side, branch)
    }

    fn cone_offset(&self) -> usize {
        self.flow_index(6, 0)
    }

    pub fn evaluator(&self, variant: Variant) -> Evaluator<'_> {
        Evaluator {
            model: self,
            variant,
            buses: vec![BusState::default(); self.buses.len()],
            cones: vec![ConeState::default(); self.cones.len()],
        }
    }
}

impl Generator {
    /// The output that minimises cost minus revenue at these prices, and its cost.
    fn best_response(&self, price: [f64; 2]) -> ([f64; 2], f64) {
        let q = self.q_limits[usize::from(price[1] > 0.0)];
        if self.quadratic > 0.0 {
            let p = (price[0] - self.slope) / (2.0 * self.quadratic);
            let p = p.clamp(self.p_limits[0], self.p_limits[1]);
            return ([p, q], (self.quadratic * p + self.slope) * p + self.intercept);
        }
        let mut best = (self.corner[0], self.corner_cost[0]);
        for (&p, &cost) in self.corner.iter().zip(&self.corner_cost).skip(1) {
            if cost - price[0] * p < best.1 - price[0] * best.0 {
                best = (p, cost);
            }
        }
        ([best.0, q], best.1)
    }

    /// The largest output that the completion, or a check of it, may work with.
    fn reach(&self, output: f64) -> f64 {
        let corners = self.corner[0].abs().max(self.corner[self.corner.len() - 1].abs());
        corners.max(output.abs())
    }
}

impl Evaluator<'_> {
    /// A proven lower bound: the objective less the margin, or minus infinity on overflow.
    pub fn certify<T: Stored>(&mut self, point: &[T], pd: &[f64], qd: &[f64]) -> f64 {
        let (total, margin) = self.forward::<T, true>(point, pd, qd);
        let model = self.model;
        let terms = 3 * model.buses.len() + model.generators.len() + model.branches.len();
        let summation = (terms + 16) as f64 * 1.01 * UNIT_ROUNDOFF * total.size;
        let bound = total.value - (margin + summation + NORM_FLOOR);
        if bound.is_finite() {
            bound
        } else {
            f64::NEG_INFINITY
        }
    }

    /// The objective, with its gradient written to `gradient`.
    pub fn differentiate<T: Stored>(
        &mut self,
        point: &[T],
        (pd, qd): (&[f64], &[f64]),
        gradient: &mut [T],
    ) -> f64 {
        let (total, _) = self.forward::<T, false>(point, pd, qd);
        self.backward(point, gradient);
        total.value
    }

    /// The branch's thermal duals and Ohm's-law duals.
    #[inline(always)]
    fn flow_duals<T: Stored>(&self, point: &[T], e: usize, branch: &Branch) -> [[f64; 4]; 2] {
        let ([a, b], [c, d]) = (self.buses[branch.ends[0]].price, self.buses[branch.ends[1]].price);
        let price = [a, b, c, d];
        let nu: [f64; 4] = std::array::from_fn(|k| {
            let given = point[self.model.flow_index(k, e)].as_();
            match (branch.rate, self.variant.nu) {
                (None, _) => 0.0,
                (_, true) => given,
                (_, false) => given + price[k],
            }
        });
        [nu, std::array::from_fn(|k| nu[k] - price[k])]
    }

    fn forward<T: Stored, const MARGIN: bool>(
        &mut self,
        point: &[T],
        pd: &[f64],
        qd: &[f64],
    ) -> (Total, f64) {
        let model = self.model;
        let n = model.buses.len();
        let per_unit = model.base_mva.recip();
        let mut total = Total::default();
        let mut margin = 0.0;

        for (i, (bus, state)) in model.buses.iter().zip(&mut self.buses).enumerate() {
            let price = [0, 1].map(|k| {
                let given: f64 = point[k * n + i].as_();
                given.clamp(bus.price_floor[k], bus.price_ceiling[k])
            });
            let load = [pd[i] * per_unit, qd[i] * per_unit];
            total.add(price[0] * load[0]);
            total.add(price[1] * load[1]);
            state.price = price;
            state.price_gradient = load;
            state.w_row = bus.bs * price[1] - bus.gs * price[0];
            if MARGIN {
                margin += bus.price_margin * size(price);
            }
        }

        for generator in &model.generators {
            let state = &mut self.buses[generator.bus];
            let (output, cost) = generator.best_response(state.price);
            total.add(cost - dot(state.price, output));
            for (gradient, made) in state.price_gradient.iter_mut().zip(output) {
                *gradient -= made;
            }
            if MARGIN {
                let p = generator.reach(output[0]);
                let slope = generator.quadratic * p + generator.largest_slope;
                let active = (slope + state.price[0].abs()) * p + generator.largest_intercept;
                let reactive = state.price[1].abs() * size(generator.q_limits);
                margin += 64.0 * UNIT_ROUNDOFF * (active + reactive);
            }
        }

        self.cones.fill(ConeState::default());
        for (e, branch) in model.branches.iter().enumerate() {
            let [nu, lambda] = self.flow_duals(point, e, branch);
            let mu = [0, 1].map(|side| point[model.angle_index(side, e)].as_().max(0.0));
            if let Some(rate) = branch.rate {
                total.add(-rate * (norm(nu[0], nu[1]) + norm(nu[2], nu[3])));
            }
            for (end, k) in branch.ends.into_iter().zip([0, 2]) {
                self.buses[end].w_row +=
                    branch.gamma_w[k] * lambda[k] + branch.gamma_w[k + 1] * lambda[k + 1];
            }
            let cone = &mut self.cones[branch.cone];
            cone.re += dot(branch.gamma_re, lambda) + dot(branch.angle_re, mu);
            cone.im += dot(branch.gamma_im, lambda) + dot(branch.angle_im, mu);
            if MARGIN {
                let angle = [0, 1].map(|k| branch.angle_re[k].abs() + branch.angle_im[k].abs());
                cone.size += branch.admittance * size(lambda) + dot(angle, mu);
            }
        }

        let tilts = &point[model.cone_offset()..];
        for ((cone, state), tilt) in model.cones.iter().zip(&mut self.cones).zip(tilts) {
            let tilt: f64 = tilt.as_();
            state.norm = norm(state.re, state.im);
            let difference = if self.variant.polar { tilt * state.norm } else { tilt };
            let sum = (difference * difference + state.norm * state.norm).sqrt();
            self.buses[cone.ends[0]].w_row += 0.5 * (sum + difference);
            self.buses[cone.ends[1]].w_row += 0.5 * (sum - difference);
            if MARGIN {
                let tilted =
                    tilt.abs() * if self.variant.polar { state.size + state.norm } else { 1.0 };
                margin += cone.margin * (state.size + tilted + NORM_FLOOR.sqrt());
            }
        }

        for (bus, state) in model.buses.iter().zip(&mut self.buses) {
            state.w = if state.w_row > 0.0 { bus.w_max } else { bus.w_min };
            total.add(-state.w * state.w_row);
        }
        (total, margin)
    }

    fn backward<T: Stored>(&mut self, point: &[T], gradient: &mut [T]) {
        let model = self.model;
        for (c, (cone, state)) in model.cones.iter().zip(&mut self.cones).enumerate() {
            let tilt: f64 = point[model.cone_offset() + c].as_();
            let [from, to] = cone.ends.map(|end| self.buses[end].w);
            let (by_sum, by_difference) = (-0.5 * (from + to), -0.5 * (from - to));
            let (by_tilt, by_norm_over_norm) = if self.variant.polar {
                let stretch = (1.0 + tilt * tilt).sqrt();
                (
                    state.norm * (by_sum * tilt / stretch + by_difference),
                    (by_sum * stretch + by_difference * tilt) / state.norm,
                )
            } else {
                let scale = by_sum / (tilt * tilt + state.norm * state.norm).sqrt();
                (scale * tilt + by_difference, scale)
            };
            gradient[model.cone_offset() + c] = T::store(by_tilt);
            state.re *= by_norm_over_norm;
            state.im *= by_norm_over_norm;
        }

        for (e, branch) in model.branches.iter().enumerate() {
            let [nu, _] = self.flow_duals(point, e, branch);
            let ConeState { re, im, .. } = self.cones[branch.cone];
            for side in 0..2 {
                let index = model.angle_index(side, e);
                let by_mu = branch.angle_re[side] * re + branch.angle_im[side] * im;
                gradient[index] = T::store(if point[index].as_() >= 0.0 { by_mu } else { 0.0 });
            }
            for (end, first) in branch.ends.into_iter().zip([0, 2]) {
                let state = &mut self.buses[end];
                let pull = branch.rate.map(|rate| rate / norm(nu[first], nu[first + 1]));
                for k in first..first + 2 {
                    let by_lambda = branch.gamma_re[k] * re + branch.gamma_im[k] * im
                        - branch.gamma_w[k] * state.w;
                    let by_nu = pull.map_or(0.0, |pull| by_lambda - pull * nu[k]);
                    gradient[model.flow_index(k, e)] = T::store(by_nu);
                    let through_nu = if self.variant.nu { 0.0 } else { by_nu };
                    state.price_gradient[k - first] += through_nu - by_lambda;
                }
            }
        }

        let n = model.buses.len();
        for (i, (bus, state)) in model.buses.iter().zip(&self.buses).enumerate() {
            for (k, shunt) in [bus.gs, -bus.bs].into_iter().enumerate() {
                let unclamped = point[k * n + i].as_() == state.price[k];
                let by_price = state.price_gradient[k] + shunt * state.w;
                gradient[k * n + i] = T::store(if unclamped { by_price } else { 0.0 });
            }
        }
    }
}

#[inline(always)]
fn norm(a: f64, b: f64) -> f64 {
    (a * a + b * b + NORM_FLOOR).sqrt()
}

#[inline(always)]
fn dot<const N: usize>(a: [f64; N], b: [f64; N]) -> f64 {
    (0..N).map(|k| a[k] * b[k]).sum()
}

#[inline(always)]
fn size<const N: usize>(values: [f64; N]) -> f64 {
    values.iter().map(|value| value.abs()).sum()
}
