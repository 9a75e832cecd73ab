//! The AC power flow, by Newton's method in polar form.

mod block;
mod curvature;
mod factors;
pub mod newton;
mod pattern;
pub mod slopes;
pub mod steering;

use pattern::{by_places, elimination_order, Pattern};

/// Seen from the bus that is eliminated first.
#[derive(Clone, Copy)]
struct Branch {
    /// The places of its two buses.
    places: [u32; 2],
    /// Its ends at them, numbered among all from ends and then all to ends.
    ends: [u32; 2],
    /// In the factors' pattern.
    entry: u32,
}

/// What all instances of a network share. A bus's place is its turn to be eliminated.
pub struct Graph {
    /// The bus at each place.
    order: Vec<usize>,
    branches: Vec<Branch>,
    pattern: Pattern,
}

impl Graph {
    /// Each branch is its from bus and its to bus.
    pub fn new(buses: usize, branches: &[[usize; 2]]) -> Result<Self, &'static str> {
        if branches.iter().any(|&[from, to]| from == to || from.max(to) >= buses) {
            return Err("a branch must join two different buses of the grid");
        }
        let order = elimination_order(buses, branches);
        let placed = by_places(&order, branches);
        let pattern = Pattern::new(buses, &placed);

        let mut branches = Vec::new();
        for (number, mut places) in placed.iter().copied().enumerate() {
            let mut ends = [number as u32, (placed.len() + number) as u32];
            if places[0] > places[1] {
                places.reverse();
                ends.reverse();
            }
            let entry = pattern.entry(places);
            branches.push(Branch { places: places.map(|place| place as u32), ends, entry });
        }
        branches.sort_by_key(|branch| branch.entry);
        Ok(Self { order, branches, pattern })
    }

    pub fn buses(&self) -> usize {
        self.order.len()
    }

    pub fn ends(&self) -> usize {
        2 * self.branches.len()
    }

    /// How many `steering` lists.
    pub fn quantities(&self) -> usize {
        4 * self.buses() + 3 * self.branches.len()
    }

    /// Each end, with the places of its near bus and its far one.
    fn ends_with_places(&self) -> impl Iterator<Item = (usize, [usize; 2])> + '_ {
        self.branches.iter().flat_map(|branch| {
            let [first, second] = branch.buses();
            [(branch.ends[0] as usize, [first, second]), (branch.ends[1] as usize, [second, first])]
        })
    }
}

impl Branch {
    #[inline]
    fn buses(&self) -> [usize; 2] {
        [self.places[0] as usize, self.places[1] as usize]
    }
}
