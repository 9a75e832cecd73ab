//! What the completion knows of a grid. `relaxations/soc/kernel.py` fills it in.
//!
//! A pair is active then reactive, from then to, or lower then upper. An array of four is in the
//! order pf, qf, pt, qt. A field named `margin` is the rounding margin for each unit of some size.

pub struct Bus {
    /// Its place in working memory, by which other elements name it. Slots are in the order in
    /// which branches first need them, so that they are mostly in cache.
    pub slot: usize,
    /// The shunt's coefficient of each price in the row of `w`.
    pub shunt: [f64; 2],
    pub w_limits: [f64; 2],
    pub price_limits: [[f64; 2]; 2],
    /// For the sizes of its prices.
    pub margin: f64,
}

pub struct Generator {
    pub bus: usize,
    pub quadratic: f64,
    pub slope: f64,
    pub intercept: f64,
    pub p_limits: [f64; 2],
    /// An infinite limit is replaced by one that the clamped price never prefers.
    pub q_limits: [f64; 2],
    /// At a fixed power factor, it makes this times its active output, and `q_limits` are 0.
    pub q_per_p: f64,
    /// The range of `Completion::corners` that is its own.
    pub corners: [usize; 2],
    /// With the generator's output, these bound the size of every line of its cost.
    pub largest_corner: f64,
    pub largest_slope: f64,
    pub largest_intercept: f64,
    /// For the sizes of its cost and revenue.
    pub margin: f64,
}

/// An output at which a cost without a quadratic term may be best.
pub struct Corner {
    pub output: f64,
    pub cost: f64,
}

pub struct DcLine {
    pub ends: [usize; 2],
    /// The share of the flow that arrives.
    pub efficiency: f64,
    pub fixed_loss: f64,
    pub p_limits: [f64; 2],
    /// At each end, and finite as a generator's are.
    pub q_limits: [[f64; 2]; 2],
    /// For the size of each price at each end.
    pub margin: [[f64; 2]; 2],
}

/// `gamma_im` and `angle_im` include the branch's orientation. An infinite rate, or an angle row of
/// zeros, does not exist.
pub struct Branch {
    /// Its place among the branches of a point.
    pub position: usize,
    pub ends: [usize; 2],
    pub gamma_w: [[f64; 2]; 2],
    pub gamma_re: [f64; 4],
    pub gamma_im: [f64; 4],
    /// The limit of the apparent power at each end.
    pub rate: [f64; 2],
    pub angle_re: [f64; 2],
    pub angle_im: [f64; 2],
    /// For the sizes of its Ohm's-law duals, and of its angle duals.
    pub flow_margin: f64,
    pub angle_margin: [f64; 2],
}

pub struct Cone {
    pub ends: [usize; 2],
    /// The range of `Completion::branches` that is its own.
    pub branches: [usize; 2],
    /// For the size of the difference that its tilt makes.
    pub margin: f64,
}

pub struct Completion {
    pub base_mva: f64,
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub corners: Vec<Corner>,
    pub dc_lines: Vec<DcLine>,
    /// In the order of their cones, so that a cone's sums never leave the registers.
    pub branches: Vec<Branch>,
    pub cones: Vec<Cone>,
    /// For the sizes of the objective's terms.
    pub sum_margin: f64,
    /// Taken off every bound as it is.
    pub underflow_margin: f64,
}

#[derive(Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Variant {
    pub nu: bool,
    pub polar: bool,
}

/// Where each dual stands in a point.
#[derive(Clone, Copy)]
pub struct Layout {
    buses: usize,
    branches: usize,
    cones: usize,
}

impl Layout {
    pub fn price(self, power: usize, bus: usize) -> usize {
        power * self.buses + bus
    }

    fn flow(self, flow: usize, branch: usize) -> usize {
        2 * self.buses + flow * self.branches + branch
    }

    pub fn flows(self, end: usize, branch: usize) -> [usize; 2] {
        [self.flow(2 * end, branch), self.flow(2 * end + 1, branch)]
    }

    pub fn angle(self, side: usize, branch: usize) -> usize {
        self.flow(4 + side, branch)
    }

    pub fn tilt(self, cone: usize) -> usize {
        self.flow(6, 0) + cone
    }

    pub fn length(self) -> usize {
        self.tilt(self.cones)
    }
}

impl Completion {
    pub fn layout(&self) -> Layout {
        Layout { buses: self.buses.len(), branches: self.branches.len(), cones: self.cones.len() }
    }

    #[inline(always)]
    pub fn branches_of(&self, cone: &Cone) -> &[Branch] {
        &self.branches[cone.branches[0]..cone.branches[1]]
    }
}
