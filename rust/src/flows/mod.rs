//! The AC power flows at given voltages, and small moves of the voltages that bring them into range.

pub mod search;

use num_complex::Complex64;

/// What all instances of a network share. Ends are all from ends, and then all to ends.
pub struct Branches {
    ends: Vec<[usize; 2]>,
    /// Each bus and then its neighbours, once each, for one bus after another.
    neighbours: Vec<usize>,
    /// Where each bus's run begins in `neighbours`, and where the last one ends.
    starts: Vec<usize>,
    /// For each end, the place of its far bus in its near bus's run.
    places: Vec<usize>,
    /// For each entry of `neighbours`, the entry with its two buses exchanged.
    mirrors: Vec<usize>,
    ends_at: Vec<Vec<usize>>,
}

/// The current into an end is `own * V(near) + mutual * V(far)`.
#[derive(Clone, Copy)]
pub struct Admittances<'a> {
    pub own: &'a [Complex64],
    pub mutual: &'a [Complex64],
    pub shunt: &'a [Complex64],
}

/// The buses' angles in radians and their magnitudes, or moves of them.
pub type Voltages<'a> = [&'a [f64]; 2];

pub struct Flows {
    pub into_ends: Vec<Complex64>,
    /// Into each bus's branches and its shunt.
    pub out_of_buses: Vec<Complex64>,
}

impl Branches {
    /// Each branch is its from bus and its to bus.
    pub fn new(buses: usize, branches: &[[usize; 2]]) -> Result<Self, &'static str> {
        if branches.iter().any(|&[from, to]| from == to || from.max(to) >= buses) {
            return Err("a branch must join two different buses of the grid");
        }
        let reversed = branches.iter().map(|&[from, to]| [to, from]);
        let ends: Vec<_> = branches.iter().copied().chain(reversed).collect();
        let mut runs: Vec<_> = (0..buses).map(|bus| vec![bus]).collect();
        let (mut places, mut ends_at) = (Vec::new(), vec![Vec::new(); buses]);
        for (end, &[near, far]) in ends.iter().enumerate() {
            ends_at[near].push(end);
            let run = &mut runs[near];
            places.push(run.iter().position(|&bus| bus == far).unwrap_or_else(|| {
                run.push(far);
                run.len() - 1
            }));
        }
        let mut starts = vec![0];
        for run in &runs {
            starts.push(starts[starts.len() - 1] + run.len());
        }
        let (mut mirrors, count): (Vec<_>, _) = ((0..starts[buses]).collect(), ends.len());
        for (end, &[near, far]) in ends.iter().enumerate() {
            mirrors[starts[near] + places[end]] = starts[far] + places[(end + count / 2) % count];
        }
        Ok(Self { ends, neighbours: runs.concat(), starts, places, mirrors, ends_at })
    }

    pub fn buses(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn ends(&self) -> usize {
        self.ends.len()
    }

    /// The flows at `voltages + moves`.
    ///
    /// They come from the differences across each branch, so that nothing large cancels on a very
    /// short one, and a move counts even if it is below the last digit of its voltage.
    pub fn flows(&self, grid: Admittances, voltages: Voltages, moves: Voltages) -> Flows {
        let magnitude = |bus: usize| voltages[1][bus] + moves[1][bus];
        let in_shunt = |bus: usize| grid.shunt[bus].conj() * magnitude(bus).powi(2);
        let mut out_of_buses: Vec<_> = (0..self.buses()).map(in_shunt).collect();
        let mut into_ends = vec![Complex64::ZERO; self.ends()];

        let branches = self.ends() / 2;
        for (branch, &[from, to]) in self.ends[..branches].iter().enumerate() {
            let across = |part: usize| {
                (voltages[part][from] - voltages[part][to]) + (moves[part][from] - moves[part][to])
            };
            let (half_sine, half_cosine) = sin_cos(across(0) / 2.0);
            let (sine, cosine_less_1) = (2.0 * half_sine * half_cosine, -2.0 * half_sine.powi(2));
            for (end, near, far, sign) in
                [(branch, from, to, 1.0), (branches + branch, to, from, -1.0)]
            {
                let (v, w, mutual) = (magnitude(near), magnitude(far), grid.mutual[end]);
                let rise = Complex64::new(w * cosine_less_1 - sign * across(1), sign * w * sine);
                into_ends[end] = ((grid.own[end] + mutual).conj() * v + mutual.conj() * rise) * v;
                out_of_buses[near] += into_ends[end];
            }
        }
        Flows { into_ends, out_of_buses }
    }
}

/// Nearly all angles across a branch are small, and for those a short series has every digit.
fn sin_cos(angle: f64) -> (f64, f64) {
    if angle.abs() > 0.125 {
        return angle.sin_cos();
    }
    let nested = |divisors: [f64; 5]| {
        divisors
            .iter()
            .rev()
            .fold(1.0, |inner, divisor| 1.0 - angle * angle * divisor.recip() * inner)
    };
    (angle * nested([6.0, 20.0, 42.0, 72.0, 110.0]), nested([2.0, 12.0, 30.0, 56.0, 90.0]))
}
