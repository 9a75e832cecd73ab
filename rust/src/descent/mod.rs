//! Sequential quadratic programming in the controls, until a power flow breaks no limit.

mod aim;
pub mod controls;
pub mod objective;
mod pieces;
pub mod quadratic;
pub mod step;

use std::sync::Arc;

use aim::Aim;
use controls::{Controls, State};
use objective::Objective;
use quadratic::Solver;
use step::{Attention, Kind, Move, Step};

const MOST_STEPS: usize = 20;
const MOST_MENDS: usize = 5;
const MOST_CORRECTIONS: usize = 5;
const MOST_HALVINGS: usize = 3;
const GUESSED_STEPS: usize = 3;
const SHARED_BREADTH: f64 = 3.0;
/// Corrections go on while each leaves at most this share of the largest excess.
const PROGRESS: f64 = 0.6;
/// As a share of a unit.
const FEASIBLE: f64 = 1e-9;
/// Of an objective.
const LEAST_SIZE: f64 = 1e-7;

/// What the instances of one grid share.
pub struct Problem<'a, S> {
    pub controls: Controls<'a>,
    pub objective: &'a Objective,
    /// A guess of the grid's curvature, as a matrix over the controls.
    pub curvature: Option<&'a [f64]>,
    pub solver: &'a S,
}

/// A step with its QP.
pub struct Posed<S: Solver> {
    step: Arc<Step>,
    program: S::Program,
}

impl<S: Solver> Problem<'_, S> {
    /// One that the instances near this state can share, since it looks further afield.
    pub fn first_step(&self, start: &State) -> Option<Posed<S>> {
        self.posed(start, &Attention::at(self, start), Kind::Guessed, SHARED_BREADTH)
    }

    fn posed(&self, state: &State, seen: &Attention, kind: Kind, breadth: f64) -> Option<Posed<S>> {
        let (step, program) = Step::new(self, state, seen, kind, breadth);
        Some(Posed { step: Arc::new(step), program: self.solver.take(program)? })
    }
}

struct Plan<S: Solver> {
    posed: Posed<S>,
    aim: Aim,
    made: Move,
}

/// For one instance, whose loads are in `fixed_inputs`.
pub struct Descent<'a, S: Solver> {
    problem: &'a Problem<'a, S>,
    fixed_inputs: &'a [f64],
    attention: Attention,
    first: Option<&'a Posed<S>>,
    /// Whether a power flow has failed, which another start may avoid.
    pub has_diverged: bool,
}

impl<'a, S: Solver> Descent<'a, S> {
    /// `first` is the first step of a state that differs from `start` only in its quantities.
    pub fn new(
        problem: &'a Problem<'a, S>,
        fixed_inputs: &'a [f64],
        start: &State,
        first: Option<&'a Posed<S>>,
    ) -> Self {
        let attention = Attention::at(problem, start);
        Self { problem, fixed_inputs, attention, first, has_diverged: false }
    }

    /// A state near a local optimum that breaks no limit, if it finds one.
    pub fn end(&mut self, mut state: State) -> Option<State> {
        let (objective, mut guesses) = (self.problem.objective, GUESSED_STEPS);
        let (short, unsaved) = (objective.patience.short, objective.patience.unsaved);
        for _ in 0..MOST_STEPS {
            let kind = if guesses > 0 { Kind::Guessed } else { Kind::Curved };
            let plan = self.planned(&state, kind)?;
            let (step, made) = (&plan.posed.step, &plan.made);
            let (planned, size) = objective.value_and_size(&made.values);
            let size = size.max(LEAST_SIZE);
            let forgone =
                step.forgone(objective, made, &mut self.attention) + plan.aim.forgone(made);
            if forgone > made.length.max(short * size) {
                continue; // better planned again with more pieces than followed
            }
            state.prices.fill(0.0);
            step.rows.iter().zip(&made.prices).for_each(|(&row, &price)| state.prices[row] = price);
            state = self.settled(&state, made)?;

            let bend = plan.aim.price_of_errors(made, &state);
            let is_too_stiff = guesses > 0 && held_back(made, bend) > unsaved * size;
            guesses = if is_too_stiff { 0 } else { guesses.saturating_sub(1) };
            if is_too_stiff || made.length > short * size || forgone > unsaved * size {
                continue;
            }
            if let Some(mended) = self.mended(plan, state.clone()) {
                let values = self.problem.controls.limits.balanced(&mended);
                let (reached, final_size) = objective.value_and_size(&values);
                // The optimum is about the plan's value, and the price of what the bends undid.
                if reached - planned - bend <= unsaved * size.max(final_size) {
                    return Some(State { values, ..mended });
                }
            }
        }
        None
    }

    /// A feasible state near the one that this plan has reached.
    fn mended(&mut self, mut plan: Plan<S>, mut state: State) -> Option<State> {
        for _ in 0..MOST_MENDS {
            if self.correct(&mut plan, &mut state) {
                return Some(state);
            }
            plan = self.planned(&state, Kind::Mending)?;
            state = self.settled(&state, &plan.made)?;
        }
        None
    }

    /// Solves the same QP again, with limits that allow for the bends that the last move met.
    /// Says whether the state is feasible in the end.
    fn correct(&mut self, plan: &mut Plan<S>, state: &mut State) -> bool {
        let (limits, mut last_excess) = (self.problem.controls.limits, f64::INFINITY);
        for left in (0..=MOST_CORRECTIONS).rev() {
            let (mut worst, mut lacks_rows) = (0.0, false);
            for (quantity, excess) in limits.excess_after_slack(state).into_iter().enumerate() {
                if excess > FEASIBLE {
                    self.attention.limits[quantity] = true;
                    lacks_rows |= plan.posed.step.rows.binary_search(&quantity).is_err();
                    worst = excess.max(worst);
                }
            }
            if worst == 0.0 {
                return true;
            }
            if lacks_rows || worst > PROGRESS * last_excess || left == 0 {
                break;
            }
            plan.aim.learn(limits, &plan.made, state);
            let Some(again) = self.moved(&plan.posed, &plan.aim) else { break };
            let Some(reached) = self.settled(state, &again) else { break };
            (plan.made, *state, last_excess) = (again, reached, worst);
        }
        false
    }

    /// With all pieces, if the likely ones cannot meet the limits.
    fn planned(&mut self, state: &State, kind: Kind) -> Option<Plan<S>> {
        let problem = self.problem;
        loop {
            let shared = self.first.take();
            let posed = match shared {
                Some(Posed { step, program }) => {
                    Posed { step: step.clone(), program: problem.solver.copy(program)? }
                }
                None => {
                    let breadth = problem.objective.patience.breadth;
                    problem.posed(state, &self.attention, kind, breadth)?
                }
            };
            let aim = Aim::new(problem.controls.limits, &posed.step.rows, state, shared.is_some());
            if let Some(made) = self.moved(&posed, &aim) {
                return Some(Plan { posed, aim, made });
            }
            if shared.is_none() {
                if self.attention.pieces.iter().all(|&is_seen| is_seen) {
                    return None;
                }
                self.attention.pieces.fill(true);
            }
        }
    }

    /// The best move that meets the aim, if there is any.
    fn moved(&mut self, posed: &Posed<S>, aim: &Aim) -> Option<Move> {
        let (lower, upper) = posed.step.ranges().chain(aim.ranges()).unzip();
        let solution = self.problem.solver.solve(&posed.program, lower, upper)?;
        Some(posed.step.move_of(self.problem, solution, &mut self.attention))
    }

    /// After the move, or after a part of it if the power flow fails there.
    fn settled(&mut self, start: &State, made: &Move) -> Option<State> {
        let mut values = made.values.clone();
        for _ in 0..=MOST_HALVINGS {
            if let Some(state) = self.problem.controls.settle(start, self.fixed_inputs, &values) {
                return Some(state);
            }
            values.iter_mut().zip(&start.values).for_each(|(to, from)| *to = (*to + from) / 2.0);
        }
        self.has_diverged = true;
        None
    }
}

/// What going on along the move would save, if the grid bent less than its curvature said.
///
/// `bend` is the price of how far the rows ended from their forecast.
fn held_back(made: &Move, bend: f64) -> f64 {
    let found = made.own_length + bend.max(0.0);
    if found > 0.0 {
        (made.length - found).max(0.0).powi(2) / found
    } else {
        0.0
    }
}
