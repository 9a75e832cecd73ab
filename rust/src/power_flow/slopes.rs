//! The first derivatives of a power flow's quantities by its controls.

use num_complex::Complex64 as Complex;

use super::block::{Block, Pair};
use super::factors::{Factors, Several, AT_ONCE};
use super::steering::{Control, Steering};
use super::Graph;

/// A vector with a pair for each place, as those of its entries that are not zero.
type Sparse = [(usize, Pair)];

/// Of a quantity's derivative. More only cost an allocation.
const TYPICAL_TERMS: usize = 16;

/// A grid at some voltages, which are magnitudes and then angles.
pub struct Operating<'a> {
    pub(super) graph: &'a Graph,
    pub(super) steering: &'a Steering,
    pub(super) voltages: &'a [f64],
    /// By place.
    phasors: Vec<Complex>,
    places: Vec<usize>,
}

impl<'a> Operating<'a> {
    pub fn new(graph: &'a Graph, steering: &'a Steering, voltages: &'a [f64]) -> Self {
        let (buses, mut places) = (graph.buses(), vec![0; graph.buses()]);
        graph.order.iter().enumerate().for_each(|(place, &bus)| places[bus] = place);
        let polar = |&bus: &usize| Complex::from_polar(voltages[bus], voltages[buses + bus]);
        let phasors = graph.order.iter().map(polar).collect();
        Self { graph, steering, voltages, phasors, places }
    }

    /// How every quantity changes with these changes of the inputs, to first order.
    pub fn response(&self, inputs: &[f64]) -> Vec<f64> {
        let mut changes = vec![0.0; self.graph.quantities()];
        let mut step = vec![[0.0; 2]; self.graph.buses()];
        for (input, &change) in inputs.iter().enumerate() {
            if let Some((place, [active, reactive])) = self.right_side(input) {
                step[place][0] += active * change;
                step[place][1] += reactive * change;
            }
        }
        self.factorised(false).solve(&mut step);
        self.for_each_term(
            |_| true,
            |quantity, place, slopes| {
                changes[quantity] += slopes[0] * step[place][0] + slopes[1] * step[place][1];
            },
        );
        for (lacking, injected) in changes.iter_mut().zip(&inputs[..2 * self.graph.buses()]) {
            *lacking -= injected;
        }
        changes
    }

    /// The derivative of each of these quantities by each control, row after row.
    pub fn slopes(&self, quantities: &[usize]) -> Vec<f64> {
        let mut row_of = vec![usize::MAX; self.graph.quantities()];
        quantities.iter().enumerate().for_each(|(row, &quantity)| row_of[quantity] = row);
        let mut rows = Vec::from_iter(quantities.iter().map(|_| Vec::with_capacity(TYPICAL_TERMS)));
        self.for_each_term(
            |quantity| row_of[quantity] != usize::MAX,
            |quantity, place, slopes| {
                if let Some(row) = rows.get_mut(row_of[quantity]) {
                    row.push((place, slopes));
                }
            },
        );
        let columns: Vec<_> = self.steering.controls.iter().map(|c| self.column(c)).collect();

        // It takes a solve for each row, or one for each column.
        let (width, mut slopes) = (columns.len(), vec![0.0; rows.len() * columns.len()]);
        if rows.len() <= width {
            let factors = self.factorised(true);
            self.products(
                #[inline(always)]
                |values, needed| factors.solve_several(values, needed),
                &rows,
                &columns,
                |row, column, slope| {
                    slopes[row * width + column] = slope;
                },
            );
        } else {
            let factors = self.factorised(false);
            self.products(
                #[inline(always)]
                |values, needed| factors.solve_several(values, needed),
                &columns,
                &rows,
                |column, row, slope| {
                    slopes[row * width + column] = slope;
                },
            );
        }
        for (column, control) in self.steering.controls.iter().enumerate() {
            for &(input, weight) in control {
                if input < 2 * self.graph.buses() && row_of[input] != usize::MAX {
                    slopes[row_of[input] * width + column] -= weight;
                }
            }
        }
        slopes
    }

    /// Reports the product of the solution for each of `solved` with each of `others`.
    ///
    /// `solve` is told at which places the solution is needed. It must be inlined, since nothing
    /// else is compiled for the processor's widest vectors.
    pub(super) fn products(
        &self,
        mut solve: impl FnMut(&mut Vec<Several>, &[usize]),
        solved: &[impl AsRef<Sparse>],
        others: &[impl AsRef<Sparse>],
        mut report: impl FnMut(usize, usize, f64),
    ) {
        let read = others.iter().flat_map(|vector| vector.as_ref()).map(|&(place, _)| place);
        let needed = self.graph.pattern.with_dependencies(read);
        let mut values: Vec<Several> = vec![[[0.0; AT_ONCE]; 2]; self.graph.buses()];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (group, vectors) in solved.chunks(AT_ONCE).enumerate() {
                    lay_out(vectors, &mut values);
                    solve(&mut values, &needed);
                    for (other, vector) in others.iter().enumerate() {
                        let sums = dot(vector.as_ref(), &values);
                        for (lane, &sum) in sums[..vectors.len()].iter().enumerate() {
                            report(group * AT_ONCE + lane, other, sum);
                        }
                    }
                }
            },
        );
    }

    /// An input that does not count has a pair of zeros, at the place that depends on no other.
    pub(super) fn column(&self, control: &Control) -> [(usize, Pair); 2] {
        control.map(|(input, weight)| match self.right_side(input) {
            Some((place, pair)) if weight != 0.0 => (place, pair.map(|value| value * weight)),
            _ => (self.graph.buses() - 1, [0.0; 2]),
        })
    }

    /// What a unit of this input adds to the right of the equations, if it counts there.
    fn right_side(&self, input: usize) -> Option<(usize, Pair)> {
        let (section, bus) = (input / self.graph.buses(), input % self.graph.buses());
        let pair = match (section, self.steering.held[bus]) {
            (0, [false, _]) => [1.0, 0.0],
            (1, [_, false]) => [0.0, 1.0],
            (2, [_, true]) => [0.0, 1.0 / self.voltages[bus]],
            _ => return None,
        };
        Some((self.places[bus], pair))
    }

    /// Of the buses' balance, with each held unknown in place of its equation.
    pub(super) fn factorised(&self, is_transposed: bool) -> Factors<'_> {
        let (graph, steering) = (self.graph, self.steering);
        let mut factors = Factors::new(&graph.pattern, graph.buses());
        let moves = |place: usize| steering.held[graph.order[place]].map(|held| f64::from(!held));
        let oriented = |block: Block| if is_transposed { block.transposed() } else { block };
        let of = |place, slopes: [Complex; 2]| {
            oriented(Block(slopes.map(|slope| [slope.re, slope.im])).scaled(moves(place), [1.0; 2]))
        };
        for place in 0..graph.buses() {
            factors.diagonal[place] = of(place, self.shunt_slopes(place));
            factors.diagonal[place] += Block::diagonal(moves(place).map(|moves| 1.0 - moves));
        }
        for branch in &graph.branches {
            let [first, second] = branch.buses();
            for (side, [near, far]) in [[first, second], [second, first]].into_iter().enumerate() {
                let (_, by_near, by_far) = self.power_at_end(branch.ends[side] as usize, near, far);
                factors.diagonal[near] += of(near, by_near);
                let is_upper = (side == 0) != is_transposed;
                let blocks = if is_upper { &mut factors.upper } else { &mut factors.lower };
                blocks[branch.entry as usize] += of(near, by_far);
            }
        }
        factors.factorise();
        factors
    }

    /// Reports parts of the quantities' derivatives by a place's angle and its log magnitude.
    /// It may leave out those that are not wanted.
    pub(super) fn for_each_term(
        &self,
        is_wanted: impl Fn(usize) -> bool,
        mut report: impl FnMut(usize, usize, Pair),
    ) {
        let (graph, buses) = (self.graph, self.graph.buses());
        for (place, &bus) in graph.order.iter().enumerate() {
            let slopes = self.shunt_slopes(place);
            report(bus, place, slopes.map(|slope| slope.re));
            report(buses + bus, place, slopes.map(|slope| slope.im));
            report(2 * buses + bus, place, [0.0, self.voltages[bus]]);
            report(3 * buses + bus, place, [1.0, 0.0]);
        }
        for (end, [near, far]) in graph.ends_with_places() {
            let bus = graph.order[near];
            if 2 * end < graph.ends() {
                report(4 * buses + graph.ends() + end, near, [1.0, 0.0]);
                report(4 * buses + graph.ends() + end, far, [-1.0, 0.0]);
            }
            if ![bus, buses + bus, 4 * buses + end].into_iter().any(&is_wanted) {
                continue;
            }
            let (power, by_near, by_far) = self.power_at_end(end, near, far);
            let (size, is_current) = (power.norm_sqr().sqrt(), self.steering.limits_current[end]);
            let unit = if is_current { self.voltages[bus] } else { 1.0 };
            let along = power.conj() / (unit * size).max(f64::MIN_POSITIVE);
            for (place, slopes) in [(near, by_near), (far, by_far)] {
                report(bus, place, slopes.map(|slope| slope.re));
                report(buses + bus, place, slopes.map(|slope| slope.im));
                report(4 * buses + end, place, slopes.map(|slope| (slope * along).re));
            }
            if is_current {
                report(4 * buses + end, near, [0.0, -size / unit]);
            }
        }
    }

    /// The power into an end, and its derivatives by its near place and by its far one.
    #[inline]
    fn power_at_end(
        &self,
        end: usize,
        near: usize,
        far: usize,
    ) -> (Complex, [Complex; 2], [Complex; 2]) {
        let [own, mutual] = self.terms_at_end(end, [near, far]);
        let turned = Complex::new(-mutual.im, mutual.re);
        (own + mutual, [turned, 2.0 * own + mutual], [-turned, mutual])
    }

    /// The parts of the power into an end that its own admittance and its mutual one carry.
    #[inline]
    pub(super) fn terms_at_end(&self, end: usize, places: [usize; 2]) -> [Complex; 2] {
        let ([own, mutual], [near, far]) =
            (self.steering.ends[end], places.map(|place| self.phasors[place]));
        [own.conj() * near.norm_sqr(), near * (mutual * far).conj()]
    }

    fn shunt_slopes(&self, place: usize) -> [Complex; 2] {
        let shunt = self.steering.shunts[self.graph.order[place]];
        [Complex::ZERO, 2.0 * shunt.conj() * self.phasors[place].norm_sqr()]
    }
}

/// Gives each vector a lane, and clears all others.
#[inline(always)]
fn lay_out(vectors: &[impl AsRef<Sparse>], values: &mut [Several]) {
    values.fill([[0.0; AT_ONCE]; 2]);
    for (lane, vector) in vectors.iter().enumerate() {
        for &(place, pair) in vector.as_ref() {
            values[place][0][lane] += pair[0];
            values[place][1][lane] += pair[1];
        }
    }
}

/// With each lane.
#[inline(always)]
fn dot(vector: &Sparse, values: &[Several]) -> [f64; AT_ONCE] {
    let mut sums = [0.0; AT_ONCE];
    for &(place, pair) in vector {
        let [first, second] = &values[place];
        for (lane, sum) in sums.iter_mut().enumerate() {
            *sum += pair[0] * first[lane] + pair[1] * second[lane];
        }
    }
    sums
}
