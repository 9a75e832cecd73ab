//! A power flow as a function of its controls.
//!
//! Its inputs are each bus's active injection, then each one's reactive injection, and then each
//! one's magnitude, which counts only where it is held. Its quantities begin in the same way: the
//! active and the reactive power that each bus lacks, and its magnitude. Then come each bus's
//! angle, what the rating limits at each end, and each branch's angle difference.

use num_complex::Complex64 as Complex;

use super::newton::{Bus, Newton, Settings};
use super::Graph;

/// The inputs that a control moves, and by how much for each unit.
pub type Control = [(usize, f64); 2];

/// One instance's grid, per unit.
pub struct Steering {
    /// Each end's own and mutual admittance.
    pub ends: Vec<[Complex; 2]>,
    /// For each end, whether its rating is of the current and not of the apparent power.
    pub limits_current: Vec<bool>,
    pub shunts: Vec<Complex>,
    /// For each bus, whether its angle and its magnitude are held.
    pub held: Vec<[bool; 2]>,
    pub controls: Vec<Control>,
}

impl Steering {
    /// The quantities, if Newton's method converges from these voltages.
    pub fn settle(
        &self,
        graph: &Graph,
        settings: Settings,
        inputs: &[f64],
        start: &[f64],
    ) -> Option<Vec<f64>> {
        let (buses, mut newton) = (graph.buses(), Newton::new(graph, settings));
        newton.set_admittances(|end| self.ends[end], |bus| self.shunts[bus]);
        let converged = newton.solve(|bus| Bus {
            injection: Complex::new(inputs[bus], inputs[buses + bus]),
            vm: if self.held[bus][1] { inputs[2 * buses + bus] } else { start[bus] },
            va: start[buses + bus],
            held: self.held[bus],
        });
        if !converged {
            return None;
        }
        let mut quantities = vec![0.0; graph.quantities()];
        for (number, bus, outflow) in newton.results() {
            let lacking = outflow - bus.injection;
            for (section, value) in [lacking.re, lacking.im, bus.vm, bus.va].into_iter().enumerate()
            {
                quantities[section * buses + number] = value;
            }
        }
        let (of_buses, of_branches) = quantities.split_at_mut(4 * buses);
        let (vm, va) = of_buses[2 * buses..].split_at(buses);
        for (end, [near, far]) in graph.ends_with_places() {
            let ([own, mutual], phasors) = (self.ends[end], newton.voltages());
            let current = (own * phasors[near] + mutual * phasors[far]).norm_sqr().sqrt();
            let [near, far] = [graph.order[near], graph.order[far]];
            of_branches[end] = if self.limits_current[end] { current } else { current * vm[near] };
            if 2 * end < graph.ends() {
                of_branches[graph.ends() + end] = va[near] - va[far];
            }
        }
        Some(quantities)
    }

    /// Adds what these values of the controls give to each input.
    pub fn add_inputs(&self, values: &[f64], inputs: &mut [f64]) {
        for (control, value) in self.controls.iter().zip(values) {
            for &(input, weight) in control {
                inputs[input] += weight * value;
            }
        }
    }
}
