//! Relaxation on the linearised flows, with each move kept within its range.
//!
//! Rounding breaks the balance only around short branches. So each row that is broken is mended in
//! turn, with no factorisation: by its own bus if that can (Gauss-Seidel), and else by a projection
//! that moves the neighbours too (Kaczmarz). The result is a proposal, which the caller checks.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::{Admittances, Branches, Voltages};

/// A row is broken beyond this share of the tolerance.
const BROKEN: f64 = 0.95;
/// It is then brought well inside, so that its neighbours' moves seldom break it again.
const MENDED: f64 = 0.3;
/// Projections converge where a bus's own moves might go round in a circle.
const TURNS_ALONE: u32 = 20;
/// The search gives up after this many turns for each bus, and a few more on a small grid.
const TURNS_PER_BUS: usize = 100;
const FEWEST_TURNS: usize = 5_000;

pub type Range = [f64; 2];

pub struct Ranges {
    /// Of each bus: for the move of its angle, and of its magnitude.
    pub moves: Vec<[Range; 2]>,
    /// Of each bus: for the active and the reactive power out of it.
    pub outflows: Vec<[Range; 2]>,
    /// Of each end: the largest apparent power.
    pub ratings: Vec<f64>,
}

pub struct Proposal {
    pub moves: Vec<[f64; 2]>,
    /// What they make of the active and the reactive power out of each bus.
    pub outflows: Vec<[f64; 2]>,
}

/// A bus, and a row's derivatives by its angle and by its magnitude.
type Term = (usize, [f64; 2]);

/// An end that moves can bring to its rating.
struct RatedEnd {
    terms: [Term; 2],
    /// With no moves.
    excess: f64,
}

struct System<'a> {
    branches: &'a Branches,
    ranges: &'a Ranges,
    tolerance: f64,
    /// In the order of `branches.neighbours`: each bus's outflow by each neighbour's voltage.
    slopes: Vec<[Complex64; 2]>,
    state: Proposal,
    broken: VecDeque<usize>,
    is_queued: Vec<bool>,
}

/// Moves with which every flow is within `tolerance` of its range, to first order.
pub fn search(
    branches: &Branches,
    grid: &Admittances,
    voltages: &Voltages,
    ranges: &Ranges,
    tolerance: f64,
) -> Option<Proposal> {
    let (mut system, rated) = System::new(branches, grid, voltages, ranges, tolerance);
    for bus in 0..branches.buses() {
        system.step((bus, [0.0; 2]), 0.0); // into its range, if that does not hold 0
        system.queue_if_broken(bus);
    }
    let mut turns = vec![0; branches.buses()];
    for _ in 0..FEWEST_TURNS + TURNS_PER_BUS * branches.buses() {
        if let Some(bus) = system.broken.pop_front() {
            turns[bus] += 1;
            system.mend_bus(bus, turns[bus] <= TURNS_ALONE)?;
        } else if !system.mend_ends(&rated)? {
            return Some(system.state);
        }
    }
    None
}

impl<'a> System<'a> {
    fn new(
        branches: &'a Branches,
        grid: &Admittances,
        voltages: &Voltages,
        ranges: &'a Ranges,
        tolerance: f64,
    ) -> (Self, Vec<RatedEnd>) {
        let moves = vec![[0.0; 2]; branches.buses()];
        let flows = branches.flows(grid, voltages, &moves);
        let mut slopes = vec![[Complex64::ZERO; 2]; branches.neighbours.len()];
        for (bus, [_, vm]) in voltages.iter().enumerate() {
            slopes[branches.starts[bus]][1] = 2.0 * grid.shunt[bus].conj() * vm;
        }
        let inverses: Vec<_> = voltages.iter().map(|[_, vm]| vm.recip()).collect();
        let widest =
            ranges.moves.as_flattened().as_flattened().iter().fold(0.0, |a, b| b.abs().max(a));

        let mut rated = Vec::new();
        for (end, &[near, far]) in branches.ends.iter().enumerate() {
            let (power, rating) = (flows.into_ends[end], ranges.ratings[end]);
            let mutual = power - grid.own[end].conj() * voltages[near][1].powi(2);
            let turned = Complex64::new(-mutual.im, mutual.re);
            let by_near = [turned, (2.0 * power - mutual) * inverses[near]];
            let by_far = [-turned, mutual * inverses[far]];
            let mut steepness = 0.0;
            for (place, of_end) in [(0, by_near), (branches.places[end], by_far)] {
                let of_bus = &mut slopes[branches.starts[near] + place];
                *of_bus = [of_bus[0] + of_end[0], of_bus[1] + of_end[1]];
                steepness += of_end[0].l1_norm() + of_end[1].l1_norm();
            }
            if power.norm_sqr() > (rating - steepness * widest).max(0.0).powi(2) {
                let size = power.norm();
                let along = |slope: Complex64| (slope * power.conj()).re / size;
                let terms = [(near, by_near.map(along)), (far, by_far.map(along))];
                rated.push(RatedEnd { terms, excess: size - rating });
            }
        }
        let outflows = flows.out_of_buses.iter().map(|power| [power.re, power.im]).collect();
        let (state, is_queued) = (Proposal { moves, outflows }, vec![false; branches.buses()]);
        (
            Self { branches, ranges, tolerance, slopes, state, broken: VecDeque::new(), is_queued },
            rated,
        )
    }

    /// The change that mends a bus's active (0) or reactive (1) outflow, if that is broken.
    fn needed(&self, bus: usize, part: usize) -> Option<f64> {
        let (value, [low, high]) =
            (self.state.outflows[bus][part], self.ranges.outflows[bus][part]);
        let (broken, mended) = (BROKEN * self.tolerance, MENDED * self.tolerance);
        (value < low - broken || value > high + broken)
            .then(|| value.max(low - mended).min(high + mended) - value)
    }

    fn queue_if_broken(&mut self, bus: usize) {
        if !self.is_queued[bus] && (0..2).any(|part| self.needed(bus, part).is_some()) {
            self.is_queued[bus] = true;
            self.broken.push_back(bus);
        }
    }

    /// `None` if no moves can mend it.
    fn mend_bus(&mut self, bus: usize, tries_alone: bool) -> Option<()> {
        let run = self.branches.starts[bus]..self.branches.starts[bus + 1];
        for part in 0..2 {
            let term = |system: &Self, at: usize| {
                let slopes = system.slopes[at].map(|slope| [slope.re, slope.im][part]);
                (system.branches.neighbours[at], slopes)
            };
            if let Some(change) = self.needed(bus, part).filter(|_| tries_alone) {
                let own @ (_, [by_angle, by_magnitude]) = term(self, run.start);
                self.step(own, change / (by_angle.powi(2) + by_magnitude.powi(2)));
            }
            if let Some(change) = self.needed(bus, part) {
                let terms: Vec<_> = run.clone().map(|at| term(self, at)).collect();
                self.project(&terms, change)?;
            }
        }
        self.is_queued[bus] = false;
        self.queue_if_broken(bus);
        Some(())
    }

    /// Whether any was broken, or `None` if no moves can mend one.
    fn mend_ends(&mut self, rated: &[RatedEnd]) -> Option<bool> {
        let mut was_broken = false;
        for RatedEnd { terms, excess } in rated {
            let moves = &self.state.moves;
            let change =
                |&(bus, slopes): &Term| slopes[0] * moves[bus][0] + slopes[1] * moves[bus][1];
            let excess = excess + terms.iter().map(change).sum::<f64>();
            if excess > BROKEN * self.tolerance {
                self.project(terms, MENDED * self.tolerance - excess)?;
                was_broken = true;
            }
        }
        Some(was_broken)
    }

    /// The shortest moves that change a row by this much, cut to their ranges; `None` with no room.
    fn project(&mut self, terms: &[Term], change: f64) -> Option<()> {
        let mut squares = 0.0;
        for &(bus, slopes) in terms {
            for (part, slope) in slopes.into_iter().enumerate() {
                let limit = self.ranges.moves[bus][part][usize::from(change * slope > 0.0)];
                squares += if self.state.moves[bus][part] == limit { 0.0 } else { slope * slope };
            }
        }
        let length = Some(change / squares).filter(|length| length.is_finite())?;
        terms.iter().for_each(|&term| self.step(term, length));
        Some(())
    }

    /// Moves a bus along these slopes as far as its ranges allow, and follows the outflows.
    fn step(&mut self, (bus, slopes): Term, length: f64) {
        let (old, ranges) = (self.state.moves[bus], self.ranges.moves[bus]);
        let new = [0, 1].map(|i| (old[i] + length * slopes[i]).max(ranges[i][0]).min(ranges[i][1]));
        if new == old {
            return;
        }
        self.state.moves[bus] = new;
        for at in self.branches.starts[bus]..self.branches.starts[bus + 1] {
            let neighbour = self.branches.neighbours[at];
            let [by_angle, by_magnitude] = self.slopes[self.branches.mirrors[at]];
            let change = by_angle * (new[0] - old[0]) + by_magnitude * (new[1] - old[1]);
            let outflow = &mut self.state.outflows[neighbour];
            *outflow = [outflow[0] + change.re, outflow[1] + change.im];
            self.queue_if_broken(neighbour);
        }
    }
}
