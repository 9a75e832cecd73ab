//! What a step asks of its rows, so that the power flow after it ends within their limits.

use super::controls::{within, Balance, Limits, State};
use super::step::Move;

/// It aims inside each limit: by this share of its unit, or by this share of its last error.
const LEAST_MARGIN: f64 = 1e-5;
const MARGIN_OF_ERROR: f64 = 0.25;
/// Near a start, one step is often enough, and this wider margin then spares its correction.
const WIDE_MARGIN: f64 = 4e-4;

struct Row {
    quantity: usize,
    balance: Option<Balance>,
    low: f64,
    high: f64,
    /// Where the quantity is expected with no move.
    origin: f64,
    margin: f64,
}

pub struct Aim(Vec<Row>);

impl Aim {
    /// For a step with these rows from this state.
    pub fn new(limits: &Limits, rows: &[usize], start: &State, is_wide: bool) -> Self {
        let row = |&quantity: &usize| Row {
            quantity,
            balance: limits.balances.iter().find(|balance| balance.quantity == quantity).copied(),
            low: limits.low[quantity],
            high: limits.high[quantity],
            origin: start.quantities[quantity],
            margin: limits.unit[quantity] * if is_wide { WIDE_MARGIN } else { LEAST_MARGIN },
        };
        Self(rows.iter().map(row).collect())
    }

    /// The least and the most that each row may change by.
    pub fn ranges(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.0.iter().map(|row| {
            let margin = row.margin.min((row.high - row.low) / 3.0);
            let (mut low, mut high) = (row.low + margin, row.high - margin);
            // A balance aims at 0, unless its slack generator must then be given room.
            if row.balance.is_some() {
                high = within(0.0, low, high);
                low = high;
            }
            (low - row.origin, high - row.origin)
        })
    }

    /// What the margins cost.
    pub fn forgone(&self, made: &Move) -> f64 {
        let limited = self.0.iter().zip(&made.prices).filter(|(row, _)| row.balance.is_none());
        limited.map(|(row, price)| price.abs() * row.margin).sum()
    }

    pub fn price_of_errors(&self, made: &Move, reached: &State) -> f64 {
        let rows = self.0.iter().zip(&made.changes).zip(&made.prices);
        rows.map(|((row, &change), price)| price * row.error(change, reached)).sum()
    }

    /// The next move will bend about as this one did.
    pub fn learn(&mut self, limits: &Limits, made: &Move, reached: &State) {
        for (row, &change) in self.0.iter_mut().zip(&made.changes) {
            let (found, error) = (reached.quantities[row.quantity], row.error(change, reached));
            if let Some(balance) = row.balance {
                (row.low, row.high) = limits.slack_room(balance, reached);
            }
            if (row.low - found).max(found - row.high) > -error.abs() {
                row.margin = row.margin.max(MARGIN_OF_ERROR * error.abs());
            }
            row.origin += error;
        }
    }
}

impl Row {
    /// How far it has ended from where this change was to take it.
    fn error(&self, change: f64, reached: &State) -> f64 {
        reached.quantities[self.quantity] - change - self.origin
    }
}
