//! The 2 by 2 matrices that tie one bus's two equations to one bus's two unknowns.

use std::array::from_fn;
use std::ops::{AddAssign, Mul, SubAssign};

/// Active and reactive power, or an angle and the logarithm of a magnitude.
pub type Pair = [f64; 2];

/// Its two columns.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Block(pub [Pair; 2]);

impl Block {
    pub fn diagonal([first, second]: Pair) -> Self {
        Self([[first, 0.0], [0.0, second]])
    }

    pub fn transposed(self) -> Self {
        let [[a, c], [b, d]] = self.0;
        Self([[a, b], [c, d]])
    }

    /// With each row and each column multiplied by its factor.
    pub fn scaled(self, rows: Pair, columns: Pair) -> Self {
        Self(from_fn(|column| from_fn(|row| self.0[column][row] * rows[row] * columns[column])))
    }

    pub fn squared_norm(self) -> f64 {
        let [[a, c], [b, d]] = self.0;
        (a * a + b * b) + (c * c + d * d)
    }

    /// The inverse, after any singular value well below `floor` has been raised to about that.
    pub fn inverse_above(self, floor: f64) -> Self {
        let [[a, c], [b, d]] = self.0;
        let (determinant, norm) = (a * d - b * c, self.squared_norm().sqrt());
        if norm < floor {
            return Self::diagonal([1.0 / floor; 2]);
        }
        let mut raised = self;
        if determinant.abs() < floor * norm {
            // The cofactors have the same singular vectors, with the two values swapped.
            let share = floor.copysign(determinant) / norm;
            raised += Self([[d, -b], [-c, a]]).scaled([share; 2], [1.0; 2]);
        }
        let [[a, c], [b, d]] = raised.0;
        Self([[d, -c], [-b, a]]).scaled([1.0 / (a * d - b * c); 2], [1.0; 2])
    }
}

impl Mul<Pair> for Block {
    type Output = Pair;

    fn mul(self, pair: Pair) -> Pair {
        from_fn(|row| self.0[0][row] * pair[0] + self.0[1][row] * pair[1])
    }
}

impl Mul for Block {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self([self * other.0[0], self * other.0[1]])
    }
}

impl AddAssign for Block {
    fn add_assign(&mut self, other: Self) {
        self.0 = from_fn(|column| from_fn(|row| self.0[column][row] + other.0[column][row]));
    }
}

impl SubAssign for Block {
    fn sub_assign(&mut self, other: Self) {
        self.0 = from_fn(|column| minus(self.0[column], other.0[column]));
    }
}

pub fn minus(first: Pair, second: Pair) -> Pair {
    [first[0] - second[0], first[1] - second[1]]
}
