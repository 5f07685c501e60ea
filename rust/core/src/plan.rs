//! Plans: where DG is connected, and what it supplies.

use std::ops::Range;

use crate::error::require;
use crate::{Error, Network};

/// The MW and Mvar that one unit supplies to a node of a tree.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Injection {
    pub node: usize,
    pub p: f64,
    pub q: f64,
}

impl Injection {
    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { p: factor * self.p, q: factor * self.q, ..self }
    }
}

/// A batch of plans that all have the same number of units, checked against one network.
#[derive(Debug, Clone, Copy)]
pub struct Plans<'a> {
    pub(crate) network: &'a Network,
    count: usize,
    units: usize,
    bus: &'a [i64],
    p_mw: &'a [f64],
    q_mvar: &'a [f64],
}

impl Network {
    /// Checks `count` plans, which follow one another in each slice. Units at the same bus add up.
    pub fn plans<'a>(
        &'a self,
        count: usize,
        bus: &'a [i64],
        p_mw: &'a [f64],
        q_mvar: &'a [f64],
    ) -> Result<Plans<'a>, Error> {
        let units = bus.len().checked_div(count).unwrap_or(0);
        let same_shape = [bus.len(), p_mw.len(), q_mvar.len()] == [count * units; 3];
        require(same_shape, "buses, p_mw and q_mvar must have the same shape")?;
        require(p_mw.iter().chain(q_mvar).all(|s| s.is_finite()), "DG sizes must be finite")?;
        match bus.iter().find(|&&row| !(0..self.bus_count() as i64).contains(&row)) {
            Some(&row) => Err(Error::UnknownBus(row)),
            None => Ok(Plans { network: self, count, units, bus, p_mw, q_mvar }),
        }
    }
}

impl Plans<'_> {
    pub(crate) fn len(&self) -> usize {
        self.count
    }

    /// The bus of a plan's first unit, if it has any.
    pub(crate) fn first_bus(&self, plan: usize) -> Option<usize> {
        (self.units > 0).then(|| self.bus[plan * self.units] as usize)
    }

    #[inline(always)]
    pub(crate) fn injections(&self, plan: usize) -> impl Iterator<Item = Injection> {
        (plan * self.units..(plan + 1) * self.units).map(|unit| Injection {
            node: self.network.terminals[self.bus[unit] as usize].node,
            p: self.p_mw[unit],
            q: self.q_mvar[unit],
        })
    }

    /// Returns the units of a batch that holds exactly one plan, and an error for any other batch.
    pub(crate) fn single(&self) -> Result<Vec<Injection>, Error> {
        require(self.count == 1, "this call takes exactly one plan")?;
        Ok(self.injections(0).collect())
    }

    pub(crate) fn slice(&self, plans: Range<usize>) -> Self {
        let units = plans.start * self.units..plans.end * self.units;
        Self {
            count: plans.len(),
            bus: &self.bus[units.clone()],
            p_mw: &self.p_mw[units.clone()],
            q_mvar: &self.q_mvar[units],
            ..*self
        }
    }
}
