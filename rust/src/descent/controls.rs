//! One grid's AC OPF in its controls alone. `dispatching/controls.py` derives its data.

use crate::power_flow::newton::Settings;
use crate::power_flow::slopes::Operating;
use crate::power_flow::steering::Steering;
use crate::power_flow::Graph;

#[derive(Clone)]
pub struct State {
    /// Of the controls.
    pub values: Vec<f64>,
    /// At which to linearise.
    pub voltages: Vec<f64>,
    pub quantities: Vec<f64>,
    /// Of the quantities' limits: positive at the high one.
    pub prices: Vec<f64>,
}

pub struct Controls<'a> {
    pub graph: &'a Graph,
    pub settings: Settings,
    pub steering: &'a Steering,
    pub limits: &'a Limits,
}

impl Controls<'_> {
    /// At these values of the controls, if a power flow from `start` converges.
    pub fn settle(&self, start: &State, fixed_inputs: &[f64], values: &[f64]) -> Option<State> {
        let (mut inputs, buses) = (fixed_inputs.to_vec(), self.graph.buses());
        self.steering.add_inputs(values, &mut inputs);
        let quantities =
            self.steering.settle(self.graph, self.settings, &inputs, &start.voltages)?;
        let voltages = quantities[2 * buses..4 * buses].to_vec();
        Some(State { values: values.to_vec(), voltages, quantities, prices: start.prices.clone() })
    }

    pub fn linearised<'a>(&'a self, state: &'a State) -> Operating<'a> {
        Operating::new(self.graph, self.steering, &state.voltages)
    }
}

/// The fields are those of the same names in `dispatching/controls.py`.
pub struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub is_power: Vec<bool>,
    pub is_voltage: Vec<bool>,
    pub leverage: Vec<f64>,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub unit: Vec<f64>,
    pub balances: Vec<Balance>,
}

/// The active power that a bus of held angle lacks, which must be 0.
#[derive(Clone, Copy)]
pub struct Balance {
    pub quantity: usize,
    /// The control that can make up for it.
    pub slack: Option<usize>,
}

impl Limits {
    /// How far each quantity is beyond its limits, in its unit.
    pub fn excess(&self, state: &State) -> Vec<f64> {
        let limits = self.low.iter().zip(&self.high).zip(&self.unit);
        let beyond = |(value, ((low, high), unit)): (&f64, ((&f64, &f64), &f64))| {
            (low - value).max(value - high) / unit
        };
        state.quantities.iter().zip(limits).map(beyond).collect()
    }

    /// `excess`, once the slack generators have done what they can.
    pub fn excess_after_slack(&self, state: &State) -> Vec<f64> {
        let mut excess = self.excess(state);
        for &balance in &self.balances {
            let (down, up) = self.slack_room(balance, state);
            let lacking = state.quantities[balance.quantity];
            excess[balance.quantity] = (down - lacking).max(lacking - up);
        }
        excess
    }

    /// How far down and up its slack generator can go from here.
    pub fn slack_room(&self, balance: Balance, state: &State) -> (f64, f64) {
        balance.slack.map_or((0.0, 0.0), |slack| {
            (self.lower[slack] - state.values[slack], self.upper[slack] - state.values[slack])
        })
    }

    /// The controls, with the slack generators making up what their buses lack.
    pub fn balanced(&self, state: &State) -> Vec<f64> {
        let mut values = state.values.clone();
        for balance in &self.balances {
            if let Some(slack) = balance.slack {
                values[slack] += state.quantities[balance.quantity];
            }
        }
        values
    }
}

/// Unlike `f64::clamp`, it never panics.
#[inline]
pub fn within(value: f64, least: f64, most: f64) -> f64 {
    value.max(least).min(most)
}
