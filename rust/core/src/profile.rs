//! The factors of a profile: a table with a row for each time step, and a column for each series.

use pulp::Simd;

use crate::Error;
use crate::error::require;
use crate::lanes::Lanes;

/// Some columns of the table of factors, stored row by row.
#[derive(Debug, Clone, Copy)]
pub struct Factors<'a> {
    pub values: &'a [f64],
    pub columns: usize,
}

/// The whole table, as its parts placed side by side.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FactorTable<'a>(&'a [Factors<'a>]);

impl<'a> FactorTable<'a> {
    pub fn new(parts: &'a [Factors<'a>]) -> Result<Self, Error> {
        require(!parts.is_empty() && parts.iter().all(|t| t.columns > 0), "give some factors")?;
        let is_whole = |part: &Factors| part.values.len() == Self(parts).steps() * part.columns;
        require(parts.iter().all(is_whole), "give a whole row of factors for each step")?;
        Ok(Self(parts))
    }

    pub fn steps(self) -> usize {
        self.0[0].values.len() / self.0[0].columns
    }

    pub fn columns(self) -> usize {
        self.0.iter().map(|part| part.columns).sum()
    }

    /// The sum of one step's factors, each times the weight of its column.
    pub fn weighted_sum(self, step: usize, mut weights: &[f64]) -> f64 {
        let mut sum = 0.0;
        for &Factors { values, columns } in self.0 {
            let (row, (own, rest)) = (&values[step * columns..], weights.split_at(columns));
            sum += own.iter().zip(row).map(|(weight, factor)| weight * factor).sum::<f64>();
            weights = rest;
        }
        sum
    }

    /// Puts the factors of one step into one lane of `by_column`.
    #[inline(always)]
    pub fn put_row<S: Simd>(self, step: usize, lane: usize, mut by_column: &mut [Lanes<S>]) {
        for &Factors { values, columns } in self.0 {
            let (own, rest) = by_column.split_at_mut(columns);
            for (factor, &value) in own.iter_mut().zip(&values[step * columns..]) {
                factor.set(lane, value);
            }
            by_column = rest;
        }
    }
}
