//! The units of a plan and the existing ones that are solved one by one, and where they connect.

use std::sync::Arc;

use super::circuit::Circuit;
use super::inverter::{MOST_CONNECTIONS, Site};
use super::inverter_control::{InverterControl, QBase};
use super::tables::{Element, Pair};
use super::{Phasor, dot, magnitude};
use crate::Error;
use crate::error::require;

/// Two phases are the halves of a centre-tapped winding if the cosine of their angle is below this.
const OPPOSED: f64 = -0.9;
/// A bus behind a branch is taken to have at least this impedance, in pu per MVA.
const LEAST_IMPEDANCE: f64 = 1e-7;

/// A unit, with the power that it supplies unless a control changes that.
#[derive(Debug, Clone, Copy)]
pub struct Unit<'a> {
    pub bus: usize,
    pub p_mw: f64,
    pub q_mvar: f64,
    /// Its MW at full output. Only a control reads it.
    pub size_mw: f64,
    pub model: &'a UnitModel,
}

/// How a unit is built, apart from its size.
#[derive(Debug, Clone)]
pub struct UnitModel {
    /// `None` for a unit of constant power.
    pub control: Option<Arc<InverterControl>>,
    /// Its rating is the first of these MVA, plus the second for each MW of its size.
    pub rating_mva: [f64; 2],
    /// `None` for the `unit_connections` of its bus.
    pub connections: Option<OwnConnections>,
}

/// Connections whose nodes are given by their places among the nodes of a bus.
#[derive(Debug, Clone)]
pub struct OwnConnections {
    /// `None` stands for ground.
    pub pairs: Vec<(usize, Option<usize>)>,
    /// The voltage across each that counts as 1 pu.
    pub rated_pu: f64,
}

/// A unit that belongs to the circuit, and is there with every plan.
#[derive(Debug, Clone)]
pub struct ExistingUnit {
    pub bus: usize,
    pub p_mw: f64,
    pub q_mvar: f64,
    pub size_mw: f64,
    pub model: UnitModel,
}

/// The kind of unit that a search may put at each bus. A gradient by MW then includes the P and Q
/// with which its control responds, as its size and its rating grow along with its MW.
#[derive(Debug, Clone, Copy)]
pub struct Offer<'a> {
    /// By bus. Any further buses take a plain unit.
    pub models: &'a [&'a UnitModel],
    /// The share of its size that such a unit has available.
    pub output: f64,
}

/// A unit of constant power on all phases of its bus.
pub static PLAIN: UnitModel =
    UnitModel { control: None, rating_mva: [f64::INFINITY, 0.0], connections: None };

impl Unit<'_> {
    pub fn plain(bus: usize, p_mw: f64, q_mvar: f64) -> Self {
        Self { bus, p_mw, q_mvar, size_mw: p_mw, model: &PLAIN }
    }

    /// The MW that it is expected to supply before anything is solved. A volt-watt curve may
    /// curtail any part of them, so none are counted then.
    pub(super) fn expected_mw(&self) -> f64 {
        if self.model.has_volt_watt() { 0.0 } else { self.p_mw }
    }
}

impl UnitModel {
    pub(super) fn rating_at(&self, size_mw: f64) -> f64 {
        self.rating_mva[0] + self.rating_mva[1] * size_mw
    }

    pub(super) fn has_volt_watt(&self) -> bool {
        self.control.as_ref().is_some_and(|control| control.has_volt_watt())
    }
}

impl ExistingUnit {
    pub(super) fn as_unit(&self) -> Unit<'_> {
        let Self { bus, p_mw, q_mvar, size_mw, ref model } = *self;
        Unit { bus, p_mw, q_mvar, size_mw, model }
    }
}

impl Circuit {
    pub(super) fn check_plan(&self, plan: &[Unit]) -> Result<(), Error> {
        plan.iter().try_for_each(|unit| {
            require(
                (unit.p_mw + unit.q_mvar + unit.size_mw).is_finite(),
                "DG sizes must be finite",
            )?;
            self.check_model(unit.bus, unit.model)?;
            let count = self.unit_connections(unit.bus, unit.model).count();
            let fits = unit.model.control.is_none() || (1..=MOST_CONNECTIONS).contains(&count);
            require(fits, "a unit with a control has one, two or three connections")
        })
    }

    pub(super) fn check_offer(&self, offer: Option<Offer>) -> Result<(), Error> {
        let mut models = offer.iter().flat_map(|offer| offer.models).enumerate();
        models.try_for_each(|(bus, model)| self.check_model(bus, model))
    }

    fn check_model(&self, bus: usize, model: &UnitModel) -> Result<(), Error> {
        let node_count =
            self.tables.buses.get(bus).ok_or(Error::UnknownBus(bus as i64))?.node_count;
        if let Some(OwnConnections { pairs, rated_pu }) = &model.connections {
            let fits = |&(plus, minus): &(usize, Option<usize>)| {
                plus < node_count && minus.is_none_or(|minus| minus < node_count && minus != plus)
            };
            let is_sound = !pairs.is_empty() && pairs.iter().all(fits) && *rated_pu > 0.0;
            require(is_sound, "a unit names a node that its bus lacks")?;
        }
        let needs_rating = |control: &Arc<InverterControl>| {
            control.sets_q() && control.settings.q_base != QBase::OneMvar
        };
        let rating_mva = model.rating_at(1.0);
        let is_rated = rating_mva.is_finite() || !model.control.as_ref().is_some_and(needs_rating);
        require(rating_mva >= 0.0 && is_rated, "a unit lacks the rating that its control needs")
    }

    /// The pairs of nodes among which a unit at this bus divides its power equally.
    #[inline(always)]
    pub(super) fn unit_connections<'a>(
        &'a self,
        bus: usize,
        model: &'a UnitModel,
    ) -> impl Iterator<Item = Pair> {
        let (own, usual) = match &model.connections {
            Some(own) => (&own.pairs[..], &[][..]),
            None => (&[][..], &self.tables.buses[bus].unit_connections[..]),
        };
        let node = move |place: usize| self.first_node(bus) + place;
        let own =
            own.iter().map(move |&(plus, minus)| [node(plus), minus.map_or(self.ground(), node)]);
        own.chain(usual.iter().copied())
    }

    /// The connections that a unit of this model has at a bus.
    pub fn connections_at(&self, bus: usize, model: &UnitModel) -> Result<OwnConnections, Error> {
        self.check_model(bus, model)?;
        let place = |node: usize| (node != self.ground()).then(|| node - self.first_node(bus));
        let pairs =
            self.unit_connections(bus, model).filter_map(|[a, b]| Some((place(a)?, place(b))));
        Ok(OwnConnections { pairs: pairs.collect(), rated_pu: self.site(bus, model).rated_pu })
    }

    /// The site of a unit with a control.
    pub(super) fn site(&self, bus: usize, model: &UnitModel) -> Site {
        let (mut pairs, mut count) = ([[self.ground(); 2]; MOST_CONNECTIONS], 0);
        for (place, pair) in pairs.iter_mut().zip(self.unit_connections(bus, model)) {
            (*place, count) = (pair, count + 1);
        }
        // Only the bus knows whether two of its phases are the halves of a centre-tapped service.
        let (usual, [plus, minus]) = (&self.tables.buses[bus], pairs[0]);
        let is_usual =
            usual.unit_connections.iter().any(|&p| p == [plus, minus] || p == [minus, plus]);
        let own = model.connections.as_ref().filter(|_| !is_usual);
        let rated_pu = own.map_or(usual.unit_rated_pu, |own| own.rated_pu);
        Site { bus, pairs, count, rated_pu, impedance: self.path_impedances[bus] }
    }

    fn first_node(&self, bus: usize) -> usize {
        self.groups.nodes[self.groups.of_bus[bus].start].start
    }

    /// By bus, the sum of the magnitudes of the impedances from its source, in pu per MVA.
    pub(super) fn find_path_impedances(&self) -> Vec<f64> {
        let mut impedances = vec![0.0; self.bus_count()];
        for entry in self.tables.admittances.iter().filter(|entry| entry.row == entry.column) {
            if entry.element == Element::Source && entry.value != Phasor::ZERO {
                let impedance = 1.0 / (self.tables.phases * magnitude(entry.value));
                impedances[self.bus_of[entry.row]] = impedance;
            }
        }
        for &bus in &self.tables.order {
            let own = &self.tables.buses[bus];
            let of_branch = own.impedance[0].hypot(own.impedance[1]).max(LEAST_IMPEDANCE);
            impedances[bus] =
                own.parent.map_or(0.0, |p| impedances[bus] + impedances[p] + of_branch);
        }
        impedances
    }

    /// Puts the units at each centre-tapped service across both of its halves. Only the voltages
    /// without load, `v`, tell such a service from two phases of a three-phase system.
    pub(super) fn connect_across_centre_taps(&mut self, v: &[f64]) {
        let at = |node: usize| Phasor::new(v[2 * node], v[2 * node + 1]);
        for bus in &mut self.tables.buses {
            if let [[first, centre], [second, other_centre]] = bus.unit_connections[..] {
                let [a, b] = [first, second].map(|node| at(node) - at(centre));
                if centre == other_centre && dot(a, b) < OPPOSED * magnitude(a) * magnitude(b) {
                    (bus.unit_connections, bus.unit_rated_pu) = (vec![[first, second]], 2.0);
                }
            }
        }
    }
}
