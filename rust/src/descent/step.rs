//! One linearisation of the grid, and a QP for a step on it.

use super::controls::{within, State};
use super::objective::Objective;
use super::pieces::{likely_to_move, sign, standings, Standing, AT_AN_END};
use super::quadratic::{Hessian, Program, Solution};
use super::Problem;

/// A limit gets a row if its quantity is within this share of its unit.
const NEAR: f64 = 0.05;
/// A magnitude that is a control is bounded in the QP if it is this near a limit, per unit.
const NEAR_VOLTAGE: f64 = 0.01;
/// A mending step weighs a magnitude by this times its leverage. Reactive flows bend too much to
/// mend a rating with them.
const RELUCTANCE: f64 = 10.0;
/// A QP gives up after about a quarter of the time that Ipopt would take.
const WORK_A_BUS: f64 = 2e5;
const BROKEN: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Lowers the objective, by its guess of the grid's curvature.
    Guessed,
    /// Lowers it by the true curvature, which takes longer.
    Curved,
    /// The shortest that meets the limits, whatever it does to the objective.
    Mending,
}

/// What has mattered in the steps so far. It only grows, so that they cannot go in circles.
pub struct Attention {
    /// For each quantity.
    pub limits: Vec<bool>,
    /// For each of the objective's.
    pub pieces: Vec<bool>,
}

impl Attention {
    pub fn at<S>(problem: &Problem<S>, start: &State) -> Self {
        let all = problem.controls.limits;
        let is_limited = |at: usize| all.low[at].is_finite() || all.high[at].is_finite();
        let prices = start.prices.iter().enumerate();
        let mut limits: Vec<_> =
            prices.map(|(at, &price)| price != 0.0 && is_limited(at)).collect();
        all.balances.iter().for_each(|balance| limits[balance.quantity] = true);
        Self { limits, pieces: vec![false; problem.objective.pieces.len()] }
    }
}

pub struct Move {
    /// Of the controls.
    pub values: Vec<f64>,
    /// Of the rows' quantities, to first order.
    pub changes: Vec<f64>,
    /// Of the rows.
    pub prices: Vec<f64>,
    /// Half its square, measured by the curvature.
    pub length: f64,
    /// The part of that which is not the grid's.
    pub own_length: f64,
}

/// It has only the limits that are near, and only the pieces that are likely to move.
pub struct Step {
    /// The quantities that it limits, in rising order.
    pub rows: Vec<usize>,
    /// Of the controls, before it.
    values: Vec<f64>,
    /// Of each row by each control.
    slopes: Vec<f64>,
    pieces: Vec<Standing>,
    /// The pieces that are the QP's variables, and those of them that it bounds.
    free: Vec<usize>,
    bounded: Vec<usize>,
}

impl Step {
    /// `breadth` widens what counts as near and as likely.
    pub fn new<S>(
        problem: &Problem<S>,
        state: &State,
        seen: &Attention,
        kind: Kind,
        breadth: f64,
    ) -> (Self, Program) {
        let (limits, width) = (problem.controls.limits, state.values.len());
        let excess = limits.excess(state);
        let is_row = |&at: &usize| excess[at] > -NEAR * breadth || seen.limits[at];
        let rows: Vec<_> = (0..excess.len()).filter(is_row).collect();
        let slopes = problem.controls.linearised(state).slopes(&rows);
        let prices: Vec<_> = rows.iter().map(|&row| state.prices[row]).collect();
        let pieces = standings(problem.objective, state, &weighted_sum(&prices, &slopes, width));

        let broken = rows.iter().zip(slopes.chunks(width)).filter(|(&row, _)| excess[row] > BROKEN);
        let broken =
            broken.map(|(&row, own)| (own, sign(state.quantities[row] - limits.high[row])));
        let free = likely_to_move(&pieces, &seen.pieces, (limits, state), broken, breadth);
        let controls: Vec<_> = free.iter().map(|&at| pieces[at].control).collect();
        let hessian = hessian(problem, state, &controls, kind);

        // With a full Hessian, each bound costs as much as a row.
        let needs_bounds = |at: usize| {
            let (piece, is_full) = (&pieces[at], matches!(hessian, Hessian::Full(_)));
            let has_room = piece.up.min(-piece.down) > NEAR_VOLTAGE;
            !(is_full && limits.is_voltage[piece.control] && has_room) || seen.pieces[at]
        };
        let places: Vec<_> = (0..free.len()).filter(|&place| needs_bounds(free[place])).collect();
        let bounded: Vec<_> = places.iter().map(|&place| free[place]).collect();
        let sides = bounded.iter().map(|&at| pieces[at].side).chain(prices.into_iter().map(sign));
        let descends = f64::from(kind != Kind::Mending);
        let program = Program {
            hessian,
            gradient: free.iter().map(|&at| descends * pieces[at].gradient).collect(),
            bounded: places,
            rows: columns_of(slopes.chunks(width), &controls),
            sides: sides.map(|side| descends * side).collect(),
            most_work: WORK_A_BUS * problem.controls.graph.buses() as f64,
        };
        (Self { rows, values: state.values.clone(), slopes, pieces, free, bounded }, program)
    }

    /// Of the QP's bounded variables.
    pub fn ranges(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.bounded.iter().map(|&at| (self.pieces[at].down, self.pieces[at].up))
    }

    pub fn move_of<S>(&self, problem: &Problem<S>, found: Solution, seen: &mut Attention) -> Move {
        let (mut moves, mut own_length) = (vec![0.0; self.values.len()], 0.0);
        for (&at, wanted) in self.free.iter().zip(found.step) {
            let piece = &self.pieces[at];
            let step = within(wanted, piece.down, piece.up);
            seen.pieces[at] |= (step - wanted).abs() > AT_AN_END;
            moves[piece.control] += step;
            own_length +=
                problem.objective.terms[piece.control].own_curvature() * step * step / 2.0;
        }
        for (&row, &price) in self.rows.iter().zip(&found.prices) {
            seen.limits[row] |= price != 0.0;
        }
        let limits = problem.controls.limits;
        let moved =
            |at: usize| within(self.values[at] + moves[at], limits.lower[at], limits.upper[at]);
        Move {
            values: (0..moves.len()).map(moved).collect(),
            changes: self.slopes.chunks(moves.len()).map(|row| dot(row, &moves)).collect(),
            prices: found.prices,
            length: found.length,
            own_length,
        }
    }

    /// About what the pieces that had to stay could have saved. Later steps let them move.
    pub fn forgone(&self, objective: &Objective, made: &Move, seen: &mut Attention) -> f64 {
        let (priced, mut saved) =
            (weighted_sum(&made.prices, &self.slopes, self.values.len()), 0.0);
        for (at, piece) in self.pieces.iter().enumerate() {
            if self.free.binary_search(&at).is_err() {
                let reduced = piece.gradient + priced[piece.control];
                let stiffness = objective.terms[piece.control].stiffness();
                let wanted = within(-reduced / stiffness, piece.down, piece.up);
                seen.pieces[at] |= wanted.abs() > AT_AN_END;
                saved -= wanted * (reduced + stiffness * wanted / 2.0);
            }
        }
        saved
    }
}

/// Over these controls, one for each free piece.
fn hessian<S>(problem: &Problem<S>, state: &State, controls: &[usize], kind: Kind) -> Hessian {
    let own = controls.iter().map(|&control| problem.objective.terms[control].own_curvature());
    let mut matrix = match (kind, problem.curvature) {
        (Kind::Mending, _) => {
            let leverage = &problem.controls.limits.leverage;
            let weights = controls.iter().map(|&control| 1.0 + RELUCTANCE * leverage[control]);
            return Hessian::Diagonal(weights.collect());
        }
        (Kind::Guessed, None) => return Hessian::Diagonal(own.collect()),
        (Kind::Guessed, Some(guess)) => {
            let width = state.values.len();
            columns_of(controls.iter().map(|&control| &guess[control * width..][..width]), controls)
        }
        (Kind::Curved, _) => problem.controls.linearised(state).curvature(&state.prices, controls),
    };
    matrix.iter_mut().step_by(controls.len() + 1).zip(own).for_each(|(entry, own)| *entry += own);
    Hessian::Full(matrix)
}

fn columns_of<'a>(rows: impl ExactSizeIterator<Item = &'a [f64]>, columns: &[usize]) -> Vec<f64> {
    let mut matrix = Vec::with_capacity(rows.len() * columns.len());
    rows.for_each(|row| matrix.extend(columns.iter().map(|&column| row[column])));
    matrix
}

/// Of a matrix's rows. Most weights are 0.
fn weighted_sum(weights: &[f64], matrix: &[f64], width: usize) -> Vec<f64> {
    let mut sum = vec![0.0; width];
    for (weight, row) in
        weights.iter().zip(matrix.chunks(width)).filter(|(&weight, _)| weight != 0.0)
    {
        sum.iter_mut().zip(row).for_each(|(total, entry)| *total += weight * entry);
    }
    sum
}

/// In several sums side by side, none of which waits for another.
fn dot(first: &[f64], second: &[f64]) -> f64 {
    let ((ones, first_rest), (others, second_rest)) =
        (first.as_chunks::<8>(), second.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (one, other) in ones.iter().zip(others) {
        sums = std::array::from_fn(|lane| sums[lane] + one[lane] * other[lane]);
    }
    sums.into_iter().chain(first_rest.iter().zip(second_rest).map(|(a, b)| a * b)).sum()
}
