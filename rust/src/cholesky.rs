//! A sparse Hermitian Cholesky factor that cannot fail. `relaxations/sdp/factor.py` explains it.
//!
//! It uses only real operations, in a fixed order and none of them fused. So a matrix has the same
//! factor on every machine.

use std::ops::Range;

use num_complex::Complex64 as Complex;

/// The entries below the diagonal.
pub struct Pattern {
    /// Each bus that has any, with its entries. It comes after all that update it.
    columns: Vec<(usize, Range<usize>)>,
    rows: Vec<usize>,
    /// For each bus, the entries of its row, each as far as the end of its column.
    updates: Vec<Vec<Range<usize>>>,
}

/// When a pivot is trusted.
pub struct Caution<'a> {
    pub vmax: &'a [f64],
    pub expected: &'a [f64],
    pub share: f64,
    pub tiny: f64,
}

/// For each bus. Both are 0 at one that has no entries.
pub struct Pivots {
    pub pivot: Vec<f64>,
    /// The square of what its column of the factor can reach.
    pub size: Vec<f64>,
}

impl Pattern {
    /// A column's entries stand together, in the order of elimination, and the pattern is chordal.
    pub fn new(buses: usize, rows: Vec<usize>, column_of: &[usize]) -> Self {
        let (mut columns, mut updates, mut start) = (Vec::new(), vec![Vec::new(); buses], 0);
        for run in column_of.chunk_by(|one, other| one == other) {
            let end = start + run.len();
            (start..end).for_each(|entry| updates[rows[entry]].push(entry..end));
            columns.push((run[0], start..end));
            start = end;
        }
        Self { columns, rows, updates }
    }

    /// Overwrites `entries` with the factor's, and takes their squares from `diagonal`.
    pub fn factorise(
        &self,
        diagonal: &mut [f64],
        entries: &mut [Complex],
        caution: &Caution,
    ) -> Pivots {
        let (buses, vmax) = (diagonal.len(), caution.vmax);
        let mut found = Pivots { pivot: vec![0.0; buses], size: vec![0.0; buses] };
        let mut taken = vec![Complex::ZERO; buses];
        for (bus, own) in &self.columns {
            for update in &self.updates[*bus] {
                let (across, below) = (entries[update.start].conj(), update.start + 1..update.end);
                for (&row, entry) in self.rows[below.clone()].iter().zip(&entries[below]) {
                    taken[row] += entry * across;
                }
            }
            let (rows, column) = (&self.rows[own.clone()], &mut entries[own.clone()]);
            let mut reach = 0.0;
            for (&row, entry) in rows.iter().zip(column.iter_mut()) {
                *entry -= std::mem::take(&mut taken[row]);
                reach += entry.norm_sqr().sqrt() * vmax[row];
            }
            let dominant = reach / vmax[*bus] + caution.tiny;
            let pivot = caution.pivot(*bus, diagonal[*bus], dominant);
            let reach = (pivot + dominant) * vmax[*bus];
            (found.pivot[*bus], found.size[*bus]) = (pivot, reach * reach / pivot);

            let root = pivot.sqrt();
            for (&row, entry) in rows.iter().zip(column) {
                *entry /= root;
                diagonal[row] -= entry.norm_sqr();
            }
        }
        found
    }
}

impl Caution<'_> {
    fn pivot(&self, bus: usize, found: f64, dominant: f64) -> f64 {
        if found > self.expected[bus] / 2.0 && found > self.share * dominant + self.tiny {
            found
        } else {
            found.max(dominant)
        }
    }
}
