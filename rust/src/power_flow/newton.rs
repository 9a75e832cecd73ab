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

impl Bus {
    /// 1 for what moves, and 0 for what is held.
    fn moves(&self) -> Pair {
        self.held.map(|is_held| f64::from(!is_held))
    }
}

/// Room for solving instances of one network. Nothing of one solve reaches the next.
pub struct Newton<'a> {
    graph: &'a Graph,
    settings: Settings,
    factors: Factors<'a>,
    /// The bus admittance matrix off its diagonal, in the order of the graph's ends.
    mutual: Vec<Complex>,
    // The others have an entry for each place.
    own: Vec<Complex>,
    /// The sum of the sizes of its mutual admittances.
    stiffness: Vec<f64>,
    buses: Vec<Bus>,
    voltages: Vec<Complex>,
    /// Into its branches and its shunt.
    outflows: Vec<Complex>,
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
            mutual: zeros(graph.ends()),
            own: zeros(buses),
            stiffness: vec![0.0; buses],
            buses: vec![Bus::default(); buses],
            voltages: zeros(buses),
            outflows: zeros(buses),
            step: vec![[0.0; 2]; buses],
        }
    }

    /// `of_end` gives an end's own and mutual admittance, and `shunt` a bus's.
    pub fn set_admittances(
        &mut self,
        of_end: impl Fn(usize) -> [Complex; 2],
        shunt: impl Fn(usize) -> Complex,
    ) {
        let Graph { order, ends, .. } = self.graph;
        for (place, &bus) in order.iter().enumerate() {
            (self.own[place], self.stiffness[place]) = (shunt(bus), 0.0);
            for position in ends.range(place) {
                let [own, mutual] = of_end(ends.items[position].number as usize);
                self.mutual[position] = mutual;
                self.own[place] += own;
                self.stiffness[place] += mutual.norm_sqr().sqrt();
            }
        }
    }

    /// Whether it converges from these buses.
    pub fn solve(&mut self, start: impl Fn(usize) -> Bus) -> bool {
        for (placed, &bus) in self.buses.iter_mut().zip(&self.graph.order) {
            *placed = start(bus);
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
        let numbered = self.graph.order.iter().zip(&self.buses).zip(&self.outflows);
        numbered.map(|((&number, bus), &outflow)| (number, bus, outflow))
    }

    /// The largest mismatch as a multiple of what is allowed. It is infinite if any is not finite.
    fn find_mismatch(&mut self) -> f64 {
        for (voltage, bus) in self.voltages.iter_mut().zip(&self.buses) {
            *voltage = Complex::from_polar(bus.vm, bus.va);
        }
        let (ends, mut excess) = (&self.graph.ends, 0.0);
        for (place, bus) in self.buses.iter().enumerate() {
            let mut current = self.own[place] * self.voltages[place];
            for (end, mutual) in ends.of(place).iter().zip(&self.mutual[ends.range(place)]) {
                current += mutual * self.voltages[end.far as usize];
            }
            self.outflows[place] = self.voltages[place] * current.conj();
            let missing = bus.injection - self.outflows[place];
            let active = if bus.held[0] { 0.0 } else { missing.re };
            let reactive = if bus.held[1] { 0.0 } else { missing.im };
            if !(active + reactive).is_finite() {
                return f64::INFINITY;
            }
            self.step[place] = [active, reactive];

            // Rounding leaves more than the settings' mismatch at a bus with a very short line.
            let rounding = 16.0 * f64::EPSILON * self.stiffness[place];
            let allowed = larger(self.settings.mismatch, rounding);
            excess = larger(excess, larger(active.abs(), reactive.abs()) / allowed);
        }
        excess
    }

    fn find_jacobian(&mut self) {
        let (ends, Factors { diagonal, lower, upper, .. }) = (&self.graph.ends, &mut self.factors);
        lower.fill(Block::default());
        upper.fill(Block::default());
        for (place, bus) in self.buses.iter().enumerate() {
            let (voltage, moves) = (self.voltages[place], bus.moves());
            for (end, mutual) in ends.of(place).iter().zip(&self.mutual[ends.range(place)]) {
                let (far, entry) = (end.far as usize, end.entry as usize);
                let power = voltage * (mutual * self.voltages[far]).conj();
                let block = Block([[power.im, -power.re], [power.re, power.im]])
                    .scaled(moves, self.buses[far].moves());
                if far < place {
                    lower[entry] += block;
                } else {
                    upper[entry] += block.transposed();
                }
            }

            let own = self.own[place].conj() * (bus.vm * bus.vm);
            let (turned, raised) = (self.outflows[place] - own, self.outflows[place] + own);
            diagonal[place] =
                Block([[-turned.im, turned.re], [raised.re, raised.im]]).scaled(moves, moves);
            // Any size would hold an unknown, but a small one would look like a poor pivot.
            let size = 1.0 + self.stiffness[place];
            diagonal[place] += Block::diagonal(moves.map(|moves| (1.0 - moves) * size));
        }
    }

    /// Takes the step, shortened if it is too long, and gives its full length.
    fn take_step(&mut self) -> f64 {
        let (mut across, mut magnitude) = (0.0, 0.0);
        for &[near, far] in &self.graph.branches {
            across = larger(across, (self.step[near][0] - self.step[far][0]).abs());
        }
        for step in &self.step {
            magnitude = larger(magnitude, step[1].abs());
        }
        let Settings { longest_angle_step, longest_magnitude_step, .. } = self.settings;
        let too_long = larger(across / longest_angle_step, magnitude / longest_magnitude_step);
        let share = 1.0 / larger(too_long, 1.0);
        for (bus, step) in self.buses.iter_mut().zip(&self.step) {
            bus.va += if bus.held[0] { 0.0 } else { share * step[0] };
            bus.vm *= if bus.held[1] { 1.0 } else { 1.0 + share * step[1] };
        }
        larger(across, magnitude)
    }
}

/// `f64::max` is several times slower, for its care of NaN.
fn larger(first: f64, second: f64) -> f64 {
    if second > first {
        second
    } else {
        first
    }
}
