//! Relaxation on the linearised flows, with each move kept within its range.
//!
//! Rounding breaks the balance only around short branches. So each row that is broken is mended in
//! turn, with no factorisation: by its own bus if that can (Gauss-Seidel), and else by a projection
//! that moves the neighbours too (Kaczmarz). The result is a proposal, which the caller checks.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::{sin_cos, Admittances, Branches, Voltages};

/// A row is broken beyond this share of the tolerance.
const BROKEN: f64 = 0.95;
/// It is then brought well inside, so that its neighbours' moves seldom break it again.
const MENDED: f64 = 0.3;
/// Projections converge where a bus's own moves might go round in a circle.
const TURNS_ALONE: u32 = 20;
/// The search gives up after this many turns for each bus, and a few more on a small grid.
const TURNS_PER_BUS: usize = 100;
const FEWEST_TURNS: usize = 5_000;
/// At ordinary voltages, an end's power changes by less than this times admittance times move.
const STEEPEST: f64 = 4.0;

/// The lower and the upper limit at each bus.
pub type Range<'a> = [&'a [f64]; 2];

pub struct Ranges<'a> {
    /// For the moves of the angles, and of the magnitudes.
    pub moves: [Range<'a>; 2],
    /// For the changes in the active and in the reactive power out of the buses.
    pub outflows: [Range<'a>; 2],
    /// How much each end's apparent power may rise.
    pub headroom: &'a [f64],
}

/// For each bus, the quantities that `Ranges` limits.
pub struct Proposal {
    pub moves: Vec<[f64; 2]>,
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
    grid: Admittances<'a>,
    voltages: Voltages<'a>,
    ranges: &'a Ranges<'a>,
    tolerance: f64,
    /// In the order of `branches.neighbours`: each bus's outflow by each neighbour's voltage.
    slopes: Vec<[Complex64; 2]>,
    /// Most buses may never need theirs.
    has_slopes: Vec<bool>,
    state: Proposal,
    broken: VecDeque<usize>,
    is_queued: Vec<bool>,
}

/// Moves with which every flow is within `tolerance` of its range, to first order.
pub fn search(
    branches: &Branches,
    grid: Admittances,
    voltages: Voltages,
    ranges: &Ranges,
    tolerance: f64,
) -> Option<Proposal> {
    let buses = branches.buses();
    let mut system = System {
        branches,
        grid,
        voltages,
        ranges,
        tolerance,
        slopes: vec![[Complex64::ZERO; 2]; branches.neighbours.len()],
        has_slopes: vec![false; buses],
        state: Proposal { moves: vec![[0.0; 2]; buses], outflows: vec![[0.0; 2]; buses] },
        broken: VecDeque::new(),
        is_queued: vec![false; buses],
    };
    let rated = system.rated_ends();
    for bus in 0..buses {
        if ranges.moves.iter().any(|[low, high]| low[bus] > 0.0 || high[bus] < 0.0) {
            system.step((bus, [0.0; 2]), 0.0); // into its range
        }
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

impl System<'_> {
    /// The power into an end, and its derivatives by the near and by the far bus's voltage.
    fn end_slopes(&self, end: usize) -> (Complex64, [[Complex64; 2]; 2]) {
        let ([near, far], [va, vm]) = (self.branches.ends[end], self.voltages);
        let (sine, cosine) = sin_cos(va[near] - va[far]);
        let mutual = self.grid.mutual[end].conj() * Complex64::new(cosine, sine);
        let (own, v, w) = (self.grid.own[end].conj(), vm[near], vm[far]);
        let turned = Complex64::new(-mutual.im, mutual.re) * (v * w);
        let by_near = [turned, own * (2.0 * v) + mutual * w];
        ((own * v + mutual * w) * v, [by_near, [-turned, mutual * v]])
    }

    fn find_slopes(&mut self, bus: usize) {
        if std::mem::replace(&mut self.has_slopes[bus], true) {
            return;
        }
        let (branches, start) = (self.branches, self.branches.starts[bus]);
        self.slopes[start][1] = 2.0 * self.grid.shunt[bus].conj() * self.voltages[1][bus];
        for &end in &branches.ends_at[bus] {
            for (place, of_end) in [0, branches.places[end]].into_iter().zip(self.end_slopes(end).1)
            {
                let of_bus = &mut self.slopes[start + place];
                *of_bus = [of_bus[0] + of_end[0], of_bus[1] + of_end[1]];
            }
        }
    }

    fn rated_ends(&self) -> Vec<RatedEnd> {
        let widest = |values: &[f64]| values.iter().fold(0.0, |a, &b| if b > a { b } else { a });
        let reach = STEEPEST * self.ranges.moves.iter().map(|[_, high]| widest(high)).sum::<f64>();
        let of_end = |(end, (&headroom, mutual)): (usize, (&f64, &Complex64))| {
            (headroom < reach * mutual.l1_norm()).then(|| {
                let (power, slopes) = self.end_slopes(end);
                let along = |slope: Complex64| (slope * power.conj()).re / power.norm();
                let terms = [0, 1].map(|i| (self.branches.ends[end][i], slopes[i].map(along)));
                RatedEnd { terms, excess: -headroom }
            })
        };
        self.ranges.headroom.iter().zip(self.grid.mutual).enumerate().filter_map(of_end).collect()
    }

    /// The change that mends a bus's active (0) or reactive (1) outflow, if that is broken.
    fn needed(&self, bus: usize, part: usize) -> Option<f64> {
        let (value, [low, high]) =
            (self.state.outflows[bus][part], self.ranges.outflows[part].map(|limit| limit[bus]));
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
        self.find_slopes(bus);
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
                let limit = self.ranges.moves[part][usize::from(change * slope > 0.0)][bus];
                squares += if self.state.moves[bus][part] == limit { 0.0 } else { slope * slope };
            }
        }
        let length = Some(change / squares).filter(|length| length.is_finite())?;
        terms.iter().for_each(|&term| self.step(term, length));
        Some(())
    }

    /// Moves a bus along these slopes as far as its ranges allow, and follows the outflows.
    fn step(&mut self, (bus, slopes): Term, length: f64) {
        let (old, ranges) = (self.state.moves[bus], self.ranges.moves);
        let new = [0, 1]
            .map(|i| (old[i] + length * slopes[i]).max(ranges[i][0][bus]).min(ranges[i][1][bus]));
        if new == old {
            return;
        }
        self.state.moves[bus] = new;
        for at in self.branches.starts[bus]..self.branches.starts[bus + 1] {
            let neighbour = self.branches.neighbours[at];
            self.find_slopes(neighbour);
            let [by_angle, by_magnitude] = self.slopes[self.branches.mirrors[at]];
            let change = by_angle * (new[0] - old[0]) + by_magnitude * (new[1] - old[1]);
            let outflow = &mut self.state.outflows[neighbour];
            *outflow = [outflow[0] + change.re, outflow[1] + change.im];
            self.queue_if_broken(neighbour);
        }
    }
}
