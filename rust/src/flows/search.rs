//! Kaczmarz's method on the linearised flows, with each move kept within its range.
//!
//! Rounding breaks the balance only around short branches, so a few projections on the rows that
//! are broken mend it, with no factorisation. The result is a proposal, which the caller checks.

use num_complex::Complex64;

use super::{Admittances, Branches, Flows, Voltages};

/// A row is broken beyond this share of the tolerance.
const BROKEN: f64 = 0.95;
/// It is then brought well inside, so that its neighbours' moves seldom break it again.
const MENDED: f64 = 0.3;
/// Passes over all rows, and after each over those that have been broken, at most.
const SWEEPS: usize = 30;
const SHORT_SWEEPS: usize = 100;
/// What a move cannot take within its range is passed on to the others this often.
const SHARINGS: usize = 3;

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

/// A row's derivatives by one bus's angle and magnitude.
#[derive(Clone, Copy)]
struct Term {
    bus: usize,
    slopes: [f64; 2],
}

struct Row {
    terms: std::ops::Range<usize>,
    value: f64,
    range: Range,
}

/// The rows of each bus's active and reactive power, and then of the ends near their ratings.
struct System<'a> {
    rows: Vec<Row>,
    terms: Vec<Term>,
    room: &'a [[Range; 2]],
    moves: Vec<[f64; 2]>,
    tolerance: f64,
}

/// Moves with which every flow is within `tolerance` of its range, to first order.
pub fn search(
    branches: &Branches,
    grid: &Admittances,
    voltages: &Voltages,
    ranges: &Ranges,
    tolerance: f64,
) -> Option<Proposal> {
    let mut system = System::new(branches, grid, voltages, ranges, tolerance);
    let (mut was_broken, mut watched) = (vec![false; system.rows.len()], Vec::new());
    let mut values = vec![0.0; system.rows.len()];
    for _ in 0..SWEEPS {
        let mut is_done = true;
        for (row, value) in values.iter_mut().enumerate() {
            *value = system.value(row);
            if system.mend(row, *value)? {
                is_done = false;
                if !std::mem::replace(&mut was_broken[row], true) {
                    watched.push(row);
                }
            }
        }
        if is_done {
            let outflows = values.as_chunks().0[..branches.buses()].to_vec();
            return Some(Proposal { moves: system.moves, outflows });
        }
        for _ in 0..SHORT_SWEEPS {
            let mut mended = false;
            for &row in &watched {
                mended |= system.mend(row, system.value(row))?;
            }
            if !mended {
                break;
            }
        }
    }
    None
}

impl<'a> System<'a> {
    fn new(
        branches: &Branches,
        grid: &Admittances,
        voltages: &Voltages,
        ranges: &'a Ranges,
        tolerance: f64,
    ) -> Self {
        let no_moves = vec![[0.0; 2]; branches.buses()];
        let Flows { into_ends, out_of_buses } = branches.flows(grid, voltages, &no_moves);
        let room = &ranges.moves;
        let nearest = |[low, high]: Range| 0f64.max(low).min(high);
        let moves = room.iter().map(|ranges| ranges.map(nearest)).collect();
        let mut system = Self { rows: Vec::new(), terms: Vec::new(), room, moves, tolerance };

        let mut of_buses = vec![[Complex64::ZERO; 2]; branches.neighbours.len()];
        let mut rated = Vec::new();
        let inverses: Vec<_> = voltages.iter().map(|[_, vm]| vm.recip()).collect();
        let widths: Vec<_> =
            room.iter().map(|both| both.map(|[low, high]| high.max(-low))).collect();
        for (end, &[near, far]) in branches.ends.iter().enumerate() {
            let power = into_ends[end];
            let mutual = power - grid.own[end].conj() * voltages[near][1].powi(2);
            let by_near = [Complex64::I * mutual, (2.0 * power - mutual) * inverses[near]];
            let by_far = [-by_near[0], mutual * inverses[far]];
            let (start, mut reach) = (branches.starts[near], 0.0);
            for (place, bus, slopes) in [(0, near, by_near), (branches.places[end], far, by_far)] {
                for part in 0..2 {
                    of_buses[start + place][part] += slopes[part];
                    reach += slopes[part].l1_norm() * widths[bus][part];
                }
            }
            let safe = (ranges.ratings[end] - reach).max(0.0);
            if power.norm_sqr() > safe * safe {
                rated.push((end, [(near, by_near), (far, by_far)]));
            }
        }

        system.terms.reserve(2 * (of_buses.len() + rated.len()));
        system.rows.reserve(2 * branches.buses() + rated.len());
        for (bus, &power) in out_of_buses.iter().enumerate() {
            let run = branches.starts[bus]..branches.starts[bus + 1];
            of_buses[run.start][1] += 2.0 * grid.shunt[bus].conj() * voltages[bus][1];
            for (direction, range) in
                [Complex64::ONE, Complex64::I].into_iter().zip(ranges.outflows[bus])
            {
                let slopes = run.clone().map(|at| (branches.neighbours[at], of_buses[at]));
                system.add(power, direction, slopes, range);
            }
        }
        for (end, slopes) in rated {
            let (power, range) = (into_ends[end], [f64::NEG_INFINITY, ranges.ratings[end]]);
            system.add(power, power / power.norm(), slopes.into_iter(), range);
        }
        system
    }

    /// A row for the part of a complex power that lies along a direction.
    fn add(
        &mut self,
        power: Complex64,
        direction: Complex64,
        slopes: impl Iterator<Item = (usize, [Complex64; 2])>,
        range: Range,
    ) {
        let along = |z: Complex64| z.re * direction.re + z.im * direction.im;
        let first = self.terms.len();
        self.terms.extend(slopes.map(|(bus, slopes)| Term { bus, slopes: slopes.map(along) }));
        self.rows.push(Row { terms: first..self.terms.len(), value: along(power), range });
    }

    fn value(&self, row: usize) -> f64 {
        let Row { terms, value, .. } = &self.rows[row];
        let change = |&Term { bus, slopes }: &Term| {
            slopes[0] * self.moves[bus][0] + slopes[1] * self.moves[bus][1]
        };
        value + self.terms[terms.clone()].iter().map(change).sum::<f64>()
    }

    /// Whether the row was broken, or `None` if no moves can mend it.
    fn mend(&mut self, row: usize, value: f64) -> Option<bool> {
        let [low, high] = self.rows[row].range;
        let (excess, sign) = if value > high { (value - high, -1.0) } else { (low - value, 1.0) };
        if excess <= BROKEN * self.tolerance {
            return Some(false);
        }
        let terms = &self.terms[self.rows[row].terms.clone()];
        let mut missing = excess - MENDED * self.tolerance;
        for _ in 0..SHARINGS {
            let mut squares = 0.0;
            for &Term { bus, slopes } in terms {
                for (part, slope) in slopes.into_iter().enumerate() {
                    let limit = self.room[bus][part][usize::from(sign * slope > 0.0)];
                    squares += if self.moves[bus][part] == limit { 0.0 } else { slope * slope };
                }
            }
            if squares == 0.0 || !(missing / squares).is_finite() {
                return (missing <= (BROKEN - MENDED) * self.tolerance).then_some(true);
            }
            let step = sign * missing / squares;
            for &Term { bus, slopes } in terms {
                for (part, slope) in slopes.into_iter().enumerate() {
                    let ([low, high], old) = (self.room[bus][part], self.moves[bus][part]);
                    self.moves[bus][part] = (old + step * slope).max(low).min(high);
                    missing -= sign * slope * (self.moves[bus][part] - old);
                }
            }
            if missing <= MENDED * self.tolerance {
                break;
            }
        }
        Some(true)
    }
}
