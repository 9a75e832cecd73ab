//! The 2 by 2 matrices that tie one bus's two equations to one bus's two unknowns.

use std::ops::{AddAssign, Mul, SubAssign};

/// Active and reactive power, or an angle and the logarithm of a magnitude.
pub type Pair = [f64; 2];

/// Its two columns.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Block(pub [Pair; 2]);

impl Block {
    #[inline]
    pub fn diagonal([first, second]: Pair) -> Self {
        Self([[first, 0.0], [0.0, second]])
    }

    /// With each row and each column multiplied by its factor.
    #[inline]
    pub fn scaled(self, rows: Pair, columns: Pair) -> Self {
        let ([[a, c], [b, d]], [top, bottom], [left, right]) = (self.0, rows, columns);
        Self([[a * top * left, c * bottom * left], [b * top * right, d * bottom * right]])
    }

    #[inline]
    pub fn transposed(self) -> Self {
        let [[a, c], [b, d]] = self.0;
        Self([[a, b], [c, d]])
    }

    #[inline]
    pub fn squared_norm(&self) -> f64 {
        let [[a, c], [b, d]] = self.0;
        (a * a + b * b) + (c * c + d * d)
    }

    /// The inverse, after any singular value well below a floor has been raised to about that.
    #[inline]
    pub fn inverse_above(mut self, squared_floor: f64) -> Self {
        let (determinant, squared_norm) = (self.determinant(), self.squared_norm());
        if squared_norm < squared_floor {
            self = Self::diagonal([squared_floor.sqrt(); 2]);
        } else if determinant * determinant < squared_floor * squared_norm {
            // The cofactors have the same singular vectors, with the two values swapped.
            let [[a, c], [b, d]] = self.0;
            let share = (squared_floor / squared_norm).sqrt().copysign(determinant);
            self += Self([[d, -b], [-c, a]]).scaled([share; 2], [1.0; 2]);
        }
        let [[a, c], [b, d]] = self.0;
        Self([[d, -c], [-b, a]]).scaled([1.0 / self.determinant(); 2], [1.0; 2])
    }

    #[inline]
    fn determinant(&self) -> f64 {
        let [[a, c], [b, d]] = self.0;
        a * d - b * c
    }
}

impl Mul<Pair> for Block {
    type Output = Pair;

    #[inline]
    fn mul(self, pair: Pair) -> Pair {
        let [[a, c], [b, d]] = self.0;
        [a * pair[0] + b * pair[1], c * pair[0] + d * pair[1]]
    }
}

impl Mul for Block {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self([self * other.0[0], self * other.0[1]])
    }
}

impl AddAssign for Block {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.0 = [plus(self.0[0], other.0[0]), plus(self.0[1], other.0[1])];
    }
}

impl SubAssign for Block {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        self.0 = [minus(self.0[0], other.0[0]), minus(self.0[1], other.0[1])];
    }
}

#[inline]
fn plus(first: Pair, second: Pair) -> Pair {
    [first[0] + second[0], first[1] + second[1]]
}

#[inline]
pub fn minus(first: Pair, second: Pair) -> Pair {
    [first[0] - second[0], first[1] - second[1]]
}
