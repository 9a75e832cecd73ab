//! Newton's loop, for one instance at a time.
//!
//! Each bus has two unknowns, its angle and the logarithm of its magnitude, and two equations, for
//! active and reactive power. An unknown that is held keeps its place, with a step of 0.

use num_complex::Complex64 as Complex;

use super::block::{Block, Pair};
use super::factors::Factors;
use super::Graph;

/// `ac/newton.py` explains them.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Settings {
    pub mismatch: f64,
    pub factorisations: usize,
    pub longest_angle_step: f64,
    pub longest_magnitude_step: f64,
    pub short_step: f64,
    pub good_progress: f64,
}

/// One bus of an instance, per unit and in radians.
#[derive(Clone, Copy, Default)]
pub struct Bus {
    pub injection: Complex,
    pub va: f64,
    pub vm: f64,
    /// Whether the angle and the magnitude stay. The active or reactive power is then free.
    pub held: [bool; 2],
}

/// Room for solving instances of one network. Nothing of one solve reaches the next.
pub struct Newton<'a> {
    graph: &'a Graph,
    settings: Settings,
    factors: Factors<'a>,
    /// The mutual admittances at both ends of each of the graph's branches.
    mutual: Vec<[Complex; 2]>,
    // The others have an entry for each place.
    own: Vec<Complex>,
    /// The sum of the sizes of its mutual admittances.
    stiffness: Vec<f64>,
    buses: Vec<Bus>,
    /// 1 for the unknowns that move, and 0 for those that are held.
    moves: Vec<Pair>,
    voltages: Vec<Complex>,
    /// Into its branches and its shunt.
    currents: Vec<Complex>,
    /// The mismatch, and then the step that it asks for.
    step: Vec<Pair>,
}

impl<'a> Newton<'a> {
    pub fn new(graph: &'a Graph, settings: Settings) -> Self {
        let (buses, zeros) = (graph.buses(), |count| vec![Complex::ZERO; count]);
        Self {
            graph,
            settings,
            factors: Factors::new(&graph.pattern, buses),
            mutual: vec![[Complex::ZERO; 2]; graph.branches.len()],
            own: zeros(buses),
            stiffness: vec![0.0; buses],
            buses: vec![Bus::default(); buses],
            moves: vec![[0.0; 2]; buses],
            voltages: zeros(buses),
            currents: zeros(buses),
            step: vec![[0.0; 2]; buses],
        }
    }

    /// `of_end` gives an end's own and mutual admittance, and `shunt` a bus's.
    pub fn set_admittances(
        &mut self,
        of_end: impl Fn(usize) -> [Complex; 2],
        shunt: impl Fn(usize) -> Complex,
    ) {
        for (own, &bus) in self.own.iter_mut().zip(&self.graph.order) {
            *own = shunt(bus);
        }
        self.stiffness.fill(0.0);
        for (branch, mutuals) in self.graph.branches.iter().zip(&mut self.mutual) {
            for (side, place) in branch.buses().into_iter().enumerate() {
                let [own, mutual] = of_end(branch.ends[side] as usize);
                mutuals[side] = mutual;
                self.own[place] += own;
                self.stiffness[place] += mutual.norm_sqr().sqrt();
            }
        }
    }

    /// Whether it converges from these buses.
    pub fn solve(&mut self, start: impl Fn(usize) -> Bus) -> bool {
        for (place, &number) in self.graph.order.iter().enumerate() {
            let bus = start(number);
            self.moves[place] = [f64::from(!bus.held[0]), f64::from(!bus.held[1])];
            self.buses[place] = bus;
        }
        let Settings { factorisations, short_step, good_progress, .. } = self.settings;
        let (mut used, mut last_excess, mut last_step) = (0, f64::INFINITY, f64::INFINITY);
        loop {
            let excess = self.find_mismatch();
            if excess <= 1.0 || !excess.is_finite() {
                return excess <= 1.0;
            }
            if last_step > short_step || excess > good_progress * last_excess {
                if used == factorisations {
                    return false;
                }
                self.find_jacobian();
                self.factors.factorise();
                used += 1;
            }
            self.factors.solve(&mut self.step);
            (last_excess, last_step) = (excess, self.take_step());
        }
    }

    /// Each bus's number, where the last solve left it, and its power into branches and shunt.
    pub fn results(&self) -> impl Iterator<Item = (usize, &Bus, Complex)> {
        let numbered = self.graph.order.iter().enumerate();
        numbered.map(|(place, &number)| (number, &self.buses[place], self.outflow(place)))
    }

    /// Where the last solve left them, by place.
    pub fn voltages(&self) -> &[Complex] {
        &self.voltages
    }

    #[inline]
    fn outflow(&self, place: usize) -> Complex {
        self.voltages[place] * self.currents[place].conj()
    }

    /// The largest mismatch as a multiple of what is allowed. It is infinite if any is not finite.
    fn find_mismatch(&mut self) -> f64 {
        let (voltages, currents) = (&mut self.voltages[..], &mut self.currents[..]);
        for (place, bus) in self.buses.iter().enumerate() {
            voltages[place] = Complex::from_polar(bus.vm, bus.va);
            currents[place] = self.own[place] * voltages[place];
        }
        for (branch, mutual) in self.graph.branches.iter().zip(&self.mutual) {
            let [first, second] = branch.buses();
            currents[first] += mutual[0] * voltages[second];
            currents[second] += mutual[1] * voltages[first];
        }

        let (mut excess, mut total) = (0.0, 0.0);
        for (place, (bus, moves)) in self.buses.iter().zip(&self.moves).enumerate() {
            let missing = bus.injection - self.outflow(place);
            let (active, reactive) = (missing.re * moves[0], missing.im * moves[1]);
            self.step[place] = [active, reactive];
            // Rounding leaves more than the settings' mismatch at a bus with a very short line.
            let rounding = 16.0 * f64::EPSILON * self.stiffness[place];
            let allowed = larger(self.settings.mismatch, rounding);
            excess = larger(excess, larger(active.abs(), reactive.abs()) / allowed);
            total += active + reactive;
        }
        if total.is_finite() {
            excess
        } else {
            f64::INFINITY
        }
    }

    fn find_jacobian(&mut self) {
        for (place, (bus, &moves)) in self.buses.iter().zip(&self.moves).enumerate() {
            let (outflow, own) = (self.outflow(place), self.own[place].conj() * (bus.vm * bus.vm));
            let (turned, raised) = (outflow - own, outflow + own);
            let mut block =
                Block([[-turned.im, turned.re], [raised.re, raised.im]]).scaled(moves, moves);
            // Any size would hold an unknown, but a small one would look like a poor pivot.
            let size = 1.0 + self.stiffness[place];
            block += Block::diagonal([(1.0 - moves[0]) * size, (1.0 - moves[1]) * size]);
            self.factors.diagonal[place] = block;
        }

        let (lower, upper) = (&mut self.factors.lower[..], &mut self.factors.upper[..]);
        lower.fill(Block::default());
        upper.fill(Block::default());
        let by_far_bus = |power: Complex| Block([[power.im, -power.re], [power.re, power.im]]);
        for (branch, mutual) in self.graph.branches.iter().zip(&self.mutual) {
            let ([first, second], entry) = (branch.buses(), branch.entry as usize);
            let product = self.voltages[first] * self.voltages[second].conj();
            let moves = [self.moves[first], self.moves[second]];
            upper[entry] += by_far_bus(product * mutual[0].conj()).scaled(moves[0], moves[1]);
            lower[entry] += by_far_bus((product * mutual[1]).conj()).scaled(moves[1], moves[0]);
        }
    }

    /// Takes the step, shortened if it is too long, and gives its full length.
    fn take_step(&mut self) -> f64 {
        let (mut across, mut magnitude) = (0.0, 0.0);
        for branch in &self.graph.branches {
            let [first, second] = branch.buses();
            across = larger(across, (self.step[first][0] - self.step[second][0]).abs());
        }
        for step in &self.step {
            magnitude = larger(magnitude, step[1].abs());
        }
        let Settings { longest_angle_step, longest_magnitude_step, .. } = self.settings;
        let too_long = larger(across / longest_angle_step, magnitude / longest_magnitude_step);
        let share = 1.0 / larger(too_long, 1.0);
        for ((bus, step), moves) in self.buses.iter_mut().zip(&self.step).zip(&self.moves) {
            bus.va += share * step[0] * moves[0];
            bus.vm *= 1.0 + share * step[1] * moves[1];
        }
        larger(across, magnitude)
    }
}

/// `f64::max` is several times slower, for its care of NaN.
#[inline]
fn larger(first: f64, second: f64) -> f64 {
    if second > first {
        second
    } else {
        first
    }
}
