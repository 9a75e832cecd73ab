//! NumPy arrays as slices and as records, with their shapes checked.

use std::borrow::Cow;

use numpy::ndarray::{Array2, ArrayView2};
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
use pulp::bytemuck::{self, Pod};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Values<'py, T = f64> = PyReadonlyArray1<'py, T>;
pub type Matrix<'py, T = f64> = PyReadonlyArray2<'py, T>;

/// The entries of a C-ordered matrix that must have this shape.
pub fn entries<'a, T: Element>(matrix: &'a Matrix<T>, shape: [usize; 2]) -> PyResult<&'a [T]> {
    if matrix.shape() != shape || !matrix.is_c_contiguous() {
        let message = format!("expected a C-ordered array of shape {shape:?}");
        return Err(PyValueError::new_err(message));
    }
    Ok(matrix.as_slice()?)
}

pub fn matrix(py: Python, shape: (usize, usize), values: Vec<f64>) -> Bound<PyArray2<f64>> {
    Array2::from_shape_vec(shape, values).expect("it has that size").into_pyarray(py)
}

pub fn of_length<'a, T: Element>(values: &'a Values<T>, length: usize) -> PyResult<&'a [T]> {
    let values = values.as_slice()?;
    if values.len() != length {
        return Err(PyValueError::new_err(format!("expected {length} values")));
    }
    Ok(values)
}

pub fn positions(numbers: &[i64], count: usize) -> PyResult<Vec<usize>> {
    let position = |&number| usize::try_from(number).ok().filter(|&position| position < count);
    let positions: Option<_> = numbers.iter().map(position).collect();
    positions.ok_or_else(|| PyValueError::new_err(format!("expected positions below {count}")))
}

/// A matrix whose entries are all to be overwritten.
pub fn empty_matrix<T: Element>(py: Python, shape: [usize; 2]) -> PyResult<Bound<PyArray2<T>>> {
    let matrix = py.import("numpy")?.call_method1("empty", (shape, numpy::dtype::<T>(py)))?;
    Ok(matrix.cast_into()?)
}

/// A matrix with a row for each instance, or one row for them all.
pub struct Broadcast<'a, T>(ArrayView2<'a, T>);

impl<'a, T: Element + Copy> Broadcast<'a, T> {
    pub fn new(matrix: &'a Matrix<T>, count: usize, width: usize) -> PyResult<Self> {
        let view = matrix.as_array();
        if view.dim() != (count, width) && view.dim() != (1, width) {
            return Err(PyValueError::new_err(format!("expected 1 or {count} rows of {width}")));
        }
        Ok(Self(view))
    }

    pub fn is_shared(&self) -> bool {
        self.0.nrows() == 1
    }

    pub fn at(&self, row: usize, column: usize) -> T {
        self.0[[if self.is_shared() { 0 } else { row }, column]]
    }

    pub fn row(&self, row: usize) -> Cow<'_, [T]> {
        let row = self.0.row(if self.is_shared() { 0 } else { row });
        row.to_slice().map_or_else(|| row.to_vec().into(), Cow::Borrowed)
    }
}

/// A number, or an array of them, in a record.
pub trait Field: Pod {
    type Number: Element + Pod;
}

impl Field for f64 {
    type Number = f64;
}

impl Field for usize {
    type Number = usize;
}

impl<F: Field, const N: usize> Field for [F; N]
where
    Self: Pod,
{
    type Number = F::Number;
}

/// `table[name]`, which must have one field for each of `count` records.
pub fn column<F: Field>(table: &Bound<PyAny>, name: &str, count: usize) -> PyResult<Vec<F>> {
    let array: PyReadonlyArrayDyn<F::Number> = table.get_item(name)?.extract()?;
    match bytemuck::try_cast_slice(array.as_slice()?) {
        Ok(fields) if fields.len() == count && array.is_c_contiguous() => Ok(fields.to_vec()),
        _ => Err(PyValueError::new_err(format!("{name} is not {count} C-ordered rows"))),
    }
}

/// Records from a dictionary that has an array for each of their fields.
macro_rules! records {
    ($table:expr, $record:ident { $first:ident, $($field:ident),* }) => {{
        let table = $table;
        let count = table.get_item(stringify!($first))?.len()?;
        let $first = $crate::python::arrays::column(&table, stringify!($first), count)?;
        $(let $field = $crate::python::arrays::column(&table, stringify!($field), count)?;)*
        (0..count).map(|i| $record { $first: $first[i], $($field: $field[i]),* }).collect()
    }};
}
pub(super) use records;
