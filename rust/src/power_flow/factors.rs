//! LU factors in 2 by 2 blocks, on a fixed pattern and with fixed pivots.
//!
//! General sparse solvers spend most of their time on indices for a matrix as sparse as a grid's.
//! Blocks need a quarter as many, and fixed pivots let all instances share them.

use super::block::{minus, Block, Pair};
use super::pattern::{Pattern, Tail};

/// A pivot below this share of its column is raised to it, since no row can be swapped in. That
/// spoils about as small a share of a step, which Newton's next step mends.
const LEAST_PIVOT: f64 = 1e-8;

/// A matrix, until `factorise` overwrites it.
pub struct Factors<'a> {
    pattern: &'a Pattern,
    /// Then the pivots' inverses.
    pub diagonal: Vec<Block>,
    /// For each entry of the pattern.
    pub lower: Vec<Block>,
    /// The transposed blocks that mirror them.
    pub upper: Vec<Block>,
    /// For each row, its position in the column that is being eliminated.
    positions: Vec<u32>,
}

impl<'a> Factors<'a> {
    pub fn new(pattern: &'a Pattern, buses: usize) -> Self {
        let zeros = |count| vec![Block::default(); count];
        let entries = pattern.columns.items.len();
        let (diagonal, lower, upper) = (zeros(buses), zeros(entries), zeros(entries));
        Self { pattern, diagonal, lower, upper, positions: vec![0; buses] }
    }

    /// A singular matrix leaves values that are not finite, or very large ones.
    pub fn factorise(&mut self) {
        let (Pattern { columns, rows }, positions) = (self.pattern, &mut self.positions[..]);
        for (bus, pivot) in self.diagonal.iter_mut().enumerate() {
            let column = columns.range(bus);
            for (position, &row) in columns.of(bus).iter().enumerate() {
                positions[row as usize] = position as u32;
            }
            let (earlier_lower, lower) = self.lower[..column.end].split_at_mut(column.start);
            let (earlier_upper, upper) = self.upper[..column.end].split_at_mut(column.start);

            for &Tail { entry, end } in rows.of(bus) {
                let (entry, below) = (entry as usize, entry as usize + 1..end as usize);
                let (left, above) = (earlier_lower[entry], earlier_upper[entry].transposed());
                *pivot -= left * above;
                let targets = &columns.items[below.clone()];
                subtract(lower, positions, targets, &earlier_lower[below.clone()], above);
                subtract(upper, positions, targets, &earlier_upper[below], left.transposed());
            }

            let column_norm = lower.iter().map(|block| block.squared_norm()).sum::<f64>().sqrt();
            *pivot = pivot.inverse_above(LEAST_PIVOT * column_norm);
            for block in lower {
                *block = *block * *pivot;
            }
        }
    }

    /// Overwrites a right-hand side with its solution.
    pub fn solve(&self, values: &mut [Pair]) {
        let columns = &self.pattern.columns;
        for bus in 0..values.len() {
            let value = values[bus];
            for (&row, &block) in columns.of(bus).iter().zip(&self.lower[columns.range(bus)]) {
                values[row as usize] = minus(values[row as usize], block * value);
            }
        }
        for bus in (0..values.len()).rev() {
            let mut value = values[bus];
            for (&row, block) in columns.of(bus).iter().zip(&self.upper[columns.range(bus)]) {
                value = minus(value, block.transposed() * values[row as usize]);
            }
            values[bus] = self.diagonal[bus] * value;
        }
    }
}

/// Takes `blocks`, which stand in `rows`, times `factor` from a column.
#[inline(always)]
fn subtract(
    column: &mut [Block],
    positions: &[u32],
    rows: &[u32],
    blocks: &[Block],
    factor: Block,
) {
    for (&row, &block) in rows.iter().zip(blocks) {
        column[positions[row as usize] as usize] -= block * factor;
    }
}
