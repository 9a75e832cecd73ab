//! The second derivatives of a power flow's priced quantities by its controls.
//!
//! Every power is a sum of terms `size * exp(growth . y)`, where `y` has the angles and the log
//! magnitudes of a branch's two buses. Such a term's second derivative is itself times
//! `growth growth'`.

use num_complex::Complex64 as Complex;

use super::block::{Block, Pair};
use super::factors::{add_product, Several, AT_ONCE};
use super::slopes::Operating;

/// By the near bus's angle and log magnitude, and then by the far one's.
type Growth = [Complex; 4];
const fn real(value: f64) -> Complex {
    Complex::new(value, 0.0)
}
const TURNING: [Complex; 2] = [Complex::I, Complex::new(0.0, -1.0)];
/// Of an end's own term and of its mutual one.
const OF_POWER: [Growth; 2] =
    [[real(0.0), real(2.0), real(0.0), real(0.0)], [TURNING[0], real(1.0), TURNING[1], real(1.0)]];
const OF_CURRENT: [Growth; 2] =
    [[real(0.0), real(1.0), real(0.0), real(0.0)], [TURNING[0], real(0.0), TURNING[1], real(1.0)]];

/// The Lagrangian's second derivatives by the voltages.
struct Hessian {
    /// For each place.
    diagonal: Vec<Block>,
    /// For each branch: the rows of its first place and the columns of its second.
    across: Vec<Block>,
}

impl Operating<'_> {
    /// A symmetric matrix, row after row. Each of `controls` takes two solves.
    pub fn curvature(&self, prices: &[f64], controls: &[usize]) -> Vec<f64> {
        let (forward, backward) = (self.factorised(false), self.factorised(true));
        let mut adjoint = vec![[0.0; 2]; self.graph.buses()];
        self.for_each_term(
            |quantity| prices[quantity] != 0.0,
            |quantity, place, slopes| {
                adjoint[place][0] += prices[quantity] * slopes[0];
                adjoint[place][1] += prices[quantity] * slopes[1];
            },
        );
        backward.solve(&mut adjoint);
        let hessian = self.hessian(prices, &adjoint);

        let column = |&control: &usize| self.column(&self.steering.controls[control]);
        let columns: Vec<_> = controls.iter().map(column).collect();
        let everywhere = Vec::from_iter(0..self.graph.buses());
        let mut bent = vec![[[0.0; AT_ONCE]; 2]; self.graph.buses()];
        let mut curvature = vec![0.0; controls.len() * controls.len()];
        self.products(
            #[inline(always)]
            |values, needed| {
                forward.solve_several(values, &everywhere);
                self.multiply(&hessian, values, &mut bent);
                backward.solve_several(&mut bent, needed);
                std::mem::swap(values, &mut bent);
            },
            &columns,
            &columns,
            |one, other, value| curvature[one * controls.len() + other] = value,
        );
        curvature
    }

    #[inline(always)]
    fn multiply(&self, hessian: &Hessian, values: &[Several], product: &mut [Several]) {
        for ((total, block), value) in product.iter_mut().zip(&hessian.diagonal).zip(values) {
            *total = [[0.0; AT_ONCE]; 2];
            add_product(total, 1.0, block, value);
        }
        for (branch, block) in self.graph.branches.iter().zip(&hessian.across) {
            let [first, second] = branch.buses();
            add_product(&mut product[first], 1.0, block, &values[second]);
            add_product(&mut product[second], 1.0, &block.transposed(), &values[first]);
        }
    }

    /// `adjoint` has what a unit on the right of each equation adds to the priced quantities.
    fn hessian(&self, prices: &[f64], adjoint: &[Pair]) -> Hessian {
        let (graph, steering, buses) = (self.graph, self.steering, self.graph.buses());
        let (mut diagonal, mut across, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for (&bus, adjoint) in graph.order.iter().zip(adjoint) {
            let (vm, held) = (self.voltages[bus], steering.held[bus]);
            let price =
                |kind: usize| prices[kind * buses + bus] - f64::from(!held[kind]) * adjoint[kind];
            let weight = Complex::new(price(0), -price(1));
            let in_shunt = 4.0 * vm * vm * (weight * steering.shunts[bus].conj()).re;
            // A control is the magnitude itself, and its logarithm bends too.
            let of_magnitude = prices[2 * buses + bus] * vm - f64::from(held[1]) * adjoint[1];
            diagonal.push(Block::diagonal([0.0, in_shunt + of_magnitude]));
            weights.push(weight);
        }
        for branch in &graph.branches {
            let ([first, second], mut between) = (branch.buses(), Block::default());
            for (side, [near, far]) in [[first, second], [second, first]].into_iter().enumerate() {
                let end = branch.ends[side] as usize;
                let local = self.at_end(end, [near, far], weights[near], prices[4 * buses + end]);
                let block = |row: usize, column: usize| {
                    Block([column, column + 1].map(|at| [local[row][at], local[row + 1][at]]))
                };
                diagonal[near] += block(0, 0);
                diagonal[far] += block(2, 2);
                between += if side == 0 { block(0, 2) } else { block(2, 0) };
            }
            across.push(between);
        }
        Hessian { diagonal, across }
    }

    /// Of an end's power times `weight`, and of what its rating limits times `price`.
    fn at_end(&self, end: usize, places: [usize; 2], weight: Complex, price: f64) -> [[f64; 4]; 4] {
        let (mut terms, mut local) = (self.terms_at_end(end, places), [[0.0; 4]; 4]);
        let mut add = |size: Complex, growth: &Growth| {
            for (row, first) in local.iter_mut().zip(growth) {
                for (entry, second) in row.iter_mut().zip(growth) {
                    *entry += (size * first * second).re;
                }
            }
        };
        terms.iter().zip(&OF_POWER).for_each(|(term, growth)| add(weight * term, growth));

        let mut growths = &OF_POWER;
        if self.steering.limits_current[end] {
            let vm = self.voltages[self.graph.order[places[0]]];
            (terms, growths) = (terms.map(|term| term / vm), &OF_CURRENT);
        }
        let size = (terms[0] + terms[1]).norm_sqr().sqrt();
        if price != 0.0 && size > 0.0 {
            let turned = terms.map(|term| term * (terms[0] + terms[1]).conj() / size);
            turned.iter().zip(growths).for_each(|(term, growth)| add(price * term, growth));
            // A change at right angles to the flow adds to its size too.
            let sideways = |at: usize| turned[0] * growths[0][at] + turned[1] * growths[1][at];
            add(real(price / size), &std::array::from_fn(|at| real(sideways(at).im)));
        }
        local
    }
}
