//! LU factors in 2 by 2 blocks, on a fixed pattern and with fixed pivots.
//!
//! General sparse solvers spend most of their time on indices for a matrix as sparse as a grid's.
//! Blocks need a quarter as many, and fixed pivots let all instances share them.

use super::block::{minus, Block, Pair};
use super::pattern::Pattern;

/// A pivot below this share of its column is raised to it, since no row can be swapped in. That
/// spoils about as small a share of a step, which Newton's next step mends.
const LEAST_PIVOT: f64 = 1e-8;

/// So many right-hand sides share each read of the factors, and fill the processor's vectors.
pub const AT_ONCE: usize = 8;
/// One place's pair in each of them.
pub type Several = [[f64; AT_ONCE]; 2];

/// A matrix, until `factorise` overwrites it.
pub struct Factors<'a> {
    pattern: &'a Pattern,
    /// Then the pivots' inverses.
    pub diagonal: Vec<Block>,
    /// For each entry of the pattern.
    pub lower: Vec<Block>,
    /// The blocks that mirror them.
    pub upper: Vec<Block>,
}

impl<'a> Factors<'a> {
    pub fn new(pattern: &'a Pattern, buses: usize) -> Self {
        let (zeros, entries) = (|count| vec![Block::default(); count], pattern.rows.len());
        Self { pattern, diagonal: zeros(buses), lower: zeros(entries), upper: zeros(entries) }
    }

    /// A singular matrix leaves values that are not finite, or very large ones.
    pub fn factorise(&mut self) {
        let (diagonal, mut joins) = (&mut self.diagonal[..], &self.pattern.joins[..]);
        let (lower, upper) = (&mut self.lower[..], &mut self.upper[..]);
        for bus in 0..diagonal.len() {
            let column = self.pattern.column(bus);
            let squared_norm: f64 = lower[column.clone()].iter().map(Block::squared_norm).sum();
            let inverse = diagonal[bus].inverse_above(LEAST_PIVOT * LEAST_PIVOT * squared_norm);
            diagonal[bus] = inverse;

            for entry in column.clone() {
                let (below, beside) = (lower[entry] * inverse, upper[entry]);
                lower[entry] = below;
                diagonal[self.pattern.rows[entry] as usize] -= below * beside;
                let targets;
                (targets, joins) = joins.split_at(entry - column.start);
                for (earlier, &target) in (column.start..).zip(targets) {
                    let (from_lower, from_upper) =
                        (below * upper[earlier], lower[earlier] * beside);
                    lower[target as usize] -= from_lower;
                    upper[target as usize] -= from_upper;
                }
            }
        }
    }

    /// Overwrites a right-hand side with its solution.
    pub fn solve(&self, values: &mut [Pair]) {
        for bus in 0..values.len() {
            let (column, value) = (self.pattern.column(bus), values[bus]);
            for (&row, &block) in self.pattern.rows[column.clone()].iter().zip(&self.lower[column])
            {
                values[row as usize] = minus(values[row as usize], block * value);
            }
        }
        for bus in (0..values.len()).rev() {
            let (column, mut value) = (self.pattern.column(bus), values[bus]);
            for (&row, &block) in self.pattern.rows[column.clone()].iter().zip(&self.upper[column])
            {
                value = minus(value, block * values[row as usize]);
            }
            values[bus] = self.diagonal[bus] * value;
        }
    }

    /// `solve`, for several sparse right-hand sides. Only the places that are `needed` are solved.
    #[inline(always)]
    pub fn solve_several(&self, values: &mut [Several], needed: &[usize]) {
        for bus in 0..values.len() {
            let (column, value) = (self.pattern.column(bus), values[bus]);
            if value == [[0.0; AT_ONCE]; 2] {
                continue;
            }
            for (&row, block) in self.pattern.rows[column.clone()].iter().zip(&self.lower[column]) {
                add_product(&mut values[row as usize], -1.0, block, &value);
            }
        }
        for &bus in needed.iter().rev() {
            let (column, mut value) = (self.pattern.column(bus), values[bus]);
            for (&row, block) in self.pattern.rows[column.clone()].iter().zip(&self.upper[column]) {
                add_product(&mut value, -1.0, block, &values[row as usize]);
            }
            values[bus] = [[0.0; AT_ONCE]; 2];
            add_product(&mut values[bus], 1.0, &self.diagonal[bus], &value);
        }
    }
}

#[inline(always)]
pub fn add_product(total: &mut Several, sign: f64, block: &Block, values: &Several) {
    let [[a, c], [b, d]] = block.0;
    for lane in 0..AT_ONCE {
        total[0][lane] += sign * (a * values[0][lane] + b * values[1][lane]);
        total[1][lane] += sign * (c * values[0][lane] + d * values[1][lane]);
    }
}
