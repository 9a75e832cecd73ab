//! The order in which buses are eliminated, and where that leaves entries in the factors.

use std::ops::Range;

/// A list for each bus, stored end to end.
pub struct Lists<T> {
    starts: Vec<usize>,
    pub items: Vec<T>,
}

impl<T> Lists<T> {
    pub fn new(lists: Vec<Vec<T>>) -> Self {
        let (mut starts, mut items) = (vec![0], Vec::new());
        for list in lists {
            items.extend(list);
            starts.push(items.len());
        }
        Self { starts, items }
    }

    pub fn range(&self, bus: usize) -> Range<usize> {
        self.starts[bus]..self.starts[bus + 1]
    }

    pub fn of(&self, bus: usize) -> &[T] {
        &self.items[self.range(bus)]
    }
}

/// An entry of the lower factor, and the end of its column.
#[derive(Clone, Copy)]
pub struct Tail {
    pub entry: u32,
    pub end: u32,
}

/// The entries below the diagonal. Those above it mirror them. Buses go by their places.
pub struct Pattern {
    /// For each column, its rows in rising order.
    pub columns: Lists<u32>,
    /// For each row, its entries from left to right.
    pub rows: Lists<Tail>,
}

impl Pattern {
    pub fn new(buses: usize, branches: &[[usize; 2]]) -> Self {
        let mut columns = vec![Vec::new(); buses];
        for &[one, other] in branches {
            columns[one.min(other)].push(one.max(other) as u32);
        }
        // Eliminating a bus joins its later neighbours, which the first of them passes on in turn.
        for bus in 0..buses {
            columns[bus].sort_unstable();
            columns[bus].dedup();
            if let [first, ref others @ ..] = columns[bus].clone()[..] {
                columns[first as usize].extend(others);
            }
        }

        let (columns, mut rows) = (Lists::new(columns), vec![Vec::new(); buses]);
        for bus in 0..buses {
            let end = columns.range(bus).end as u32;
            for entry in columns.range(bus) {
                rows[columns.items[entry] as usize].push(Tail { entry: entry as u32, end });
            }
        }
        Self { columns, rows: Lists::new(rows) }
    }

    /// The entry that stands for a branch.
    pub fn entry(&self, [one, other]: [usize; 2]) -> usize {
        let (column, row) = (one.min(other), one.max(other) as u32);
        self.columns.range(column).start + self.columns.of(column).partition_point(|&at| at < row)
    }
}

/// The buses in an order of approximate minimum degree.
pub fn elimination_order(buses: usize, branches: &[[usize; 2]]) -> Vec<usize> {
    let mut neighbours: Vec<_> = (0..buses).map(|bus| vec![bus]).collect();
    for &[one, other] in branches {
        neighbours[one].push(other);
        neighbours[other].push(one);
    }
    for list in &mut neighbours {
        list.sort_unstable();
        list.dedup();
    }
    let Lists { starts, items } = Lists::new(neighbours);
    amd::order(buses, &starts, &items, &amd::Control::default()).expect("the lists are valid").0
}
