//! Where each piece of an objective stands at a state, and which are likely to move from there.

use super::controls::{within, Limits, State};
use super::objective::Objective;

/// Of the pieces that their prices hold at an end, so many may leave it: those of each kind and end
/// that are held most weakly, and those that mend each broken limit most cheaply.
const WEAKEST: f64 = 4.0;
const CHEAPEST: usize = 4;
const NOT_WORTH_HOLDING: usize = 24;
pub const AT_AN_END: f64 = 1e-5;

pub struct Standing {
    pub control: usize,
    /// How far it can move; `down` is not positive.
    pub down: f64,
    pub up: f64,
    pub gradient: f64,
    /// 1 or -1 where its price holds it at its upper or its lower end, and else 0.
    pub side: f64,
    /// The size of that price.
    hold: f64,
}

/// `priced` has the derivative of the priced quantities by each control.
pub fn standings(objective: &Objective, state: &State, priced: &[f64]) -> Vec<Standing> {
    let standings = objective.pieces.iter().map(|piece| {
        let (control, value) = (piece.control, state.values[piece.control]);
        let inside = within(value, piece.start, piece.end);
        let (down, up) = (piece.start - inside, piece.end - inside);
        let gradient = piece.slope + objective.terms[control].quadratic * value;
        let reduced = gradient + priced[control];
        let room = if reduced < 0.0 { up } else { -down };
        let side = if room < AT_AN_END { -sign(reduced) } else { 0.0 };
        Standing { control, down, up, gradient, side, hold: reduced.abs() }
    });
    standings.collect()
}

/// `seen` flags the pieces that have mattered before. `broken` has, for each limit that is, its
/// slopes and the sign of its excess.
pub fn likely_to_move<'a>(
    pieces: &[Standing],
    seen: &[bool],
    (limits, state): (&Limits, &State),
    broken: impl Iterator<Item = (&'a [f64], f64)>,
    breadth: f64,
) -> Vec<usize> {
    let all = || (0..pieces.len()).collect();
    let mut is_free: Vec<_> =
        pieces.iter().zip(seen).map(|(piece, &seen)| seen || piece.side == 0.0).collect();
    if places_of(&is_free, false).len() <= NOT_WORTH_HOLDING {
        return all();
    }
    let lacking = limits.balances.iter().map(|balance| state.quantities[balance.quantity]).sum();
    free_the_weakest(pieces, limits, lacking, (WEAKEST * breadth) as usize, &mut is_free);

    let held = places_of(&is_free, false);
    if held.len() <= CHEAPEST {
        return all();
    }
    for (slopes, direction) in broken {
        let harm = |piece: &Standing| -slopes[piece.control] * direction * piece.side / piece.hold;
        let mut harms: Vec<_> = held.iter().map(|&at| (harm(&pieces[at]), at)).collect();
        let (cheapest, ..) = harms.select_nth_unstable_by(CHEAPEST, |a, b| a.0.total_cmp(&b.0));
        cheapest.iter().for_each(|&(_, at)| is_free[at] = true);
    }
    places_of(&is_free, true)
}

/// So many of each kind and end, and as many more as could make up for the power that is lacking.
fn free_the_weakest(
    pieces: &[Standing],
    limits: &Limits,
    lacking: f64,
    count: usize,
    is_free: &mut [bool],
) {
    let mut by_hold: Vec<_> = (0..pieces.len()).filter(|&at| pieces[at].side != 0.0).collect();
    by_hold.sort_by(|&one, &other| pieces[one].hold.total_cmp(&pieces[other].hold));
    for (side, is_power) in [(-1.0, true), (-1.0, false), (1.0, false), (1.0, true)] {
        let mut unmet = if is_power && side == -sign(lacking) { lacking.abs() } else { 0.0 };
        let mut left = count;
        for &at in &by_hold {
            let piece = &pieces[at];
            if piece.side == side && limits.is_power[piece.control] == is_power && left > 0 {
                is_free[at] = true;
                unmet -= piece.up - piece.down;
                left -= usize::from(unmet <= 0.0);
            }
        }
    }
}

fn places_of(flags: &[bool], wanted: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&at| flags[at] == wanted).collect()
}

/// Unlike `f64::signum`, it is 0 at 0.
pub fn sign(value: f64) -> f64 {
    f64::from(value > 0.0) - f64::from(value < 0.0)
}
