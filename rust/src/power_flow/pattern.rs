//! The order in which buses are eliminated, and where that leaves entries in the factors.

use std::ops::Range;

/// So many columns stay in the processor's cache, and so their order can change at no cost.
const REORDERED_TOGETHER: usize = 512;

/// The entries below the diagonal, by columns. Those above it mirror them.
///
/// A bus goes by its place, which is its turn to be eliminated.
pub struct Pattern {
    starts: Vec<usize>,
    /// Each entry's, rising within a column.
    pub rows: Vec<u32>,
    /// For each column and each pair of its entries, the entry that joins their two rows.
    pub joins: Vec<u32>,
}

impl Pattern {
    pub fn new(buses: usize, branches: &[[usize; 2]]) -> Self {
        let (columns, mut joins) = (filled_columns(buses, branches), Vec::new());
        let (starts, rows) = end_to_end(&columns);
        let rows = rows.into_iter().map(|row| row as u32).collect();
        let pattern = Self { starts, rows, joins: Vec::new() };
        for column in &columns {
            for (position, &row) in column.iter().enumerate() {
                joins.extend(column[..position].iter().map(|&above| pattern.entry([above, row])));
            }
        }
        Self { joins, ..pattern }
    }

    #[inline]
    pub fn column(&self, bus: usize) -> Range<usize> {
        self.starts[bus]..self.starts[bus + 1]
    }

    /// These places and all that back substitution needs for them, in rising order.
    pub fn with_dependencies(&self, places: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut is_needed = vec![false; self.starts.len() - 1];
        places.for_each(|place| is_needed[place] = true);
        for place in 0..is_needed.len() {
            // Its other rows are among those that its first one needs.
            if let Some(&parent) = self.rows[self.column(place)].first() {
                is_needed[parent as usize] |= is_needed[place];
            }
        }
        (0..is_needed.len()).filter(|&place| is_needed[place]).collect()
    }

    /// The entry that joins a bus to a later one.
    pub fn entry(&self, [earlier, later]: [usize; 2]) -> u32 {
        let column = self.column(earlier);
        (column.start + self.rows[column].partition_point(|&row| row < later as u32)) as u32
    }
}

/// The bus at each place, in an order that keeps the factors sparse.
pub fn elimination_order(buses: usize, branches: &[[usize; 2]]) -> Vec<usize> {
    let order = minimum_degree_order(buses, branches);
    let columns = filled_columns(buses, &by_places(&order, branches));

    // Buses at one height of the elimination tree can go in any order. With columns of one length
    // side by side, the processor foresees where each short loop ends.
    let mut heights = vec![0; buses];
    for (place, column) in columns.iter().enumerate() {
        if let Some(&parent) = column.first() {
            heights[parent] = heights[parent].max(heights[place] + 1);
        }
    }
    let mut places: Vec<_> = (0..buses).collect();
    places.sort_by_key(|&place| (place / REORDERED_TOGETHER, heights[place], columns[place].len()));
    places.into_iter().map(|place| order[place]).collect()
}

/// The places of each branch's buses.
pub fn by_places(order: &[usize], branches: &[[usize; 2]]) -> Vec<[usize; 2]> {
    let mut places = vec![0; order.len()];
    for (place, &bus) in order.iter().enumerate() {
        places[bus] = place;
    }
    branches.iter().map(|buses| buses.map(|bus| places[bus])).collect()
}

fn minimum_degree_order(buses: usize, branches: &[[usize; 2]]) -> Vec<usize> {
    let mut neighbours: Vec<_> = (0..buses).map(|bus| vec![bus]).collect();
    for &[one, other] in branches {
        neighbours[one].push(other);
        neighbours[other].push(one);
    }
    neighbours.iter_mut().for_each(tidy);
    let (starts, rows) = end_to_end(&neighbours);
    amd::order(buses, &starts, &rows, &amd::Control::default()).expect("the lists are valid").0
}

/// Each bus's later neighbours, once the earlier buses have been eliminated.
fn filled_columns(buses: usize, branches: &[[usize; 2]]) -> Vec<Vec<usize>> {
    let mut columns = vec![Vec::new(); buses];
    for &[one, other] in branches {
        columns[one.min(other)].push(one.max(other));
    }
    // Eliminating a bus joins its later neighbours, which the first of them passes on in turn.
    for bus in 0..buses {
        tidy(&mut columns[bus]);
        if let [first, ref others @ ..] = columns[bus].clone()[..] {
            columns[first].extend(others);
        }
    }
    columns
}

fn tidy(list: &mut Vec<usize>) {
    list.sort_unstable();
    list.dedup();
}

/// Where each list starts and where the last one ends, and all their items.
fn end_to_end(lists: &[Vec<usize>]) -> (Vec<usize>, Vec<usize>) {
    let mut starts = vec![0];
    for list in lists {
        starts.push(starts[starts.len() - 1] + list.len());
    }
    (starts, lists.concat())
}
