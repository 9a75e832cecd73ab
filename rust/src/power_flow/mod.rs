//! The AC power flow, by Newton's method in polar form.

mod block;
mod factors;
pub mod newton;
mod pattern;

use pattern::{elimination_order, Lists, Pattern};

/// One end of a branch, as its near bus sees it.
#[derive(Clone, Copy)]
struct End {
    /// Among all from ends, and then all to ends.
    number: u32,
    /// The place of the other bus.
    far: u32,
    /// In the factors' pattern.
    entry: u32,
}

/// What all instances of a network share. A bus's place is its turn to be eliminated.
pub struct Graph {
    /// The bus at each place.
    order: Vec<usize>,
    /// The places of each branch's two buses.
    branches: Vec<[usize; 2]>,
    /// For each place.
    ends: Lists<End>,
    pattern: Pattern,
}

impl Graph {
    /// Each branch is its from bus and its to bus.
    pub fn new(buses: usize, branches: &[[usize; 2]]) -> Result<Self, &'static str> {
        if branches.iter().any(|&[from, to]| from == to || from.max(to) >= buses) {
            return Err("a branch must join two different buses of the grid");
        }
        let (order, mut places) = (elimination_order(buses, branches), vec![0; buses]);
        for (place, &bus) in order.iter().enumerate() {
            places[bus] = place;
        }
        let placed: Vec<_> = branches.iter().map(|ends| ends.map(|bus| places[bus])).collect();
        let pattern = Pattern::new(buses, &placed);

        let mut ends = vec![Vec::new(); buses];
        for (branch, &[from, to]) in placed.iter().enumerate() {
            let entry = pattern.entry([from, to]) as u32;
            ends[from].push(End { number: branch as u32, far: to as u32, entry });
            ends[to].push(End { number: (placed.len() + branch) as u32, far: from as u32, entry });
        }
        Ok(Self { order, branches: placed, ends: Lists::new(ends), pattern })
    }

    pub fn buses(&self) -> usize {
        self.order.len()
    }

    pub fn ends(&self) -> usize {
        self.ends.items.len()
    }
}
