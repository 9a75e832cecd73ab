//! What the controls are moved for. `dispatching/objectives.py` has the two that are in use.

use super::controls::{within, Limits};

/// One control adds `quadratic * value^2 / 2`, and the highest of its lines.
pub struct Term {
    pub quadratic: f64,
    /// Each is a slope and an intercept. Slopes rise, but the last line may be repeated.
    pub lines: Vec<[f64; 2]>,
    /// The curvature that a step meets beyond the grid's.
    pub damping: f64,
    /// A guess of the grid's.
    pub curvature: f64,
}

/// `dispatching/objectives.py` explains them.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Patience {
    pub short: f64,
    pub unsaved: f64,
    pub breadth: f64,
}

/// The part of a control's range in which one line is the highest. A QP has a variable for each.
#[derive(Clone, Copy)]
pub struct Piece {
    pub control: usize,
    pub start: f64,
    pub end: f64,
    pub slope: f64,
}

pub struct Objective {
    pub terms: Vec<Term>,
    pub pieces: Vec<Piece>,
    pub patience: Patience,
}

impl Objective {
    pub fn new(terms: Vec<Term>, limits: &Limits, patience: Patience) -> Self {
        let mut pieces = Vec::with_capacity(terms.len());
        for (control, term) in terms.iter().enumerate() {
            let (mut start, upper) = (limits.lower[control], limits.upper[control]);
            for (line, &[slope, intercept]) in term.lines.iter().enumerate() {
                let next = term.lines.get(line + 1).filter(|next| next[0] > slope);
                let kink = next.map_or(upper, |next| (intercept - next[1]) / (next[0] - slope));
                let end = within(kink, start, upper);
                if end > start {
                    pieces.push(Piece { control, start, end, slope });
                    start = end;
                }
            }
        }
        Self { terms, pieces, patience }
    }

    /// The sum of the terms at these values of the controls, and the sum of their sizes.
    pub fn value_and_size(&self, values: &[f64]) -> (f64, f64) {
        let terms = self.terms.iter().zip(values).map(|(term, &value)| term.at(value));
        terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    }
}

impl Term {
    fn at(&self, value: f64) -> f64 {
        let heights = self.lines.iter().map(|[slope, intercept]| slope * value + intercept);
        self.quadratic * value * value / 2.0 + heights.fold(f64::NEG_INFINITY, f64::max)
    }

    /// The part of a QP's curvature that is not the grid's.
    pub fn own_curvature(&self) -> f64 {
        self.quadratic + self.damping
    }

    /// About the curvature that a move of this control alone meets.
    pub fn stiffness(&self) -> f64 {
        self.own_curvature() + self.curvature.max(0.0)
    }
}
