//! The gradient of a reading by the injection at every bus, with the taps and capacitors held.
//!
//! A gradient takes one solve with the transposed Jacobian. Its right-hand side, the *seeds*, holds
//! the partial derivatives of the reading by the nodes' voltages. The inverters' slopes are in the
//! Jacobian, so they go on acting.

use pulp::Scalar;

use super::circuit::Circuit;
use super::currents::Terminal;
use super::inverter::{Inverter, Supply};
use super::phasors::{across, add_across, add_at, at, one_lane};
use super::system::{State, System};
use super::units::{Offer, PLAIN, UnitModel};
use super::{Phasor, magnitude};
use crate::GRADIENT_ROWS;
use crate::lanes::Lanes;

impl System<'_, Scalar> {
    /// Returns the gradient of one of the readings. It must follow `factorise`.
    pub fn gradient(&self, entry: usize, offer: Option<Offer>) -> Vec<f64> {
        let (Circuit { tables, currents, .. }, State { v, positions, .. }) =
            (self.circuit, &self.state);
        let mut seeds = vec![Lanes::splat(Scalar, 0.0); v.len()];
        let unit = |value: Phasor| value / magnitude(value).max(f64::MIN_POSITIVE);
        let voltage_and_current = |terminal: &Terminal| {
            [at(v, terminal.node), currents.current_into(terminal, v, positions)].map(|x| x.get(0))
        };
        let loss = entry.checked_sub(self.circuit.monitored_count());
        if let Some(loss) = loss {
            for terminal in &currents.of_flow {
                let [v, i] = voltage_and_current(terminal);
                self.seed_terminal(&mut seeds, terminal, i, v);
            }
            for (node, offsets) in tables.loss_offsets.iter().enumerate() {
                add_at(&mut seeds, node, one_lane(at(v, node).get(0) * (2.0 * offsets[loss])));
            }
        } else if let Some(flow) = entry.checked_sub(tables.monitored_voltages.len()) {
            let terminal = &currents.of_flow[flow % currents.of_flow.len()];
            let ([v, i], is_power) = (voltage_and_current(terminal), flow < currents.of_flow.len());
            let by = if is_power { [magnitude(i), magnitude(v)] } else { [0.0, 1.0] };
            let [by_v, by_i] = by.map(|factor| tables.phases * factor);
            self.seed_terminal(&mut seeds, terminal, unit(v) * by_v, unit(i) * by_i);
        } else {
            let (nodes, factor) = tables.monitored_voltages[entry];
            add_across(&mut seeds, nodes, one_lane(unit(across(v, nodes).get(0)) * factor));
        }
        self.seeded_gradient(seeds, f64::from(loss.is_some()), offer)
    }

    /// As [`System::by_injection`], for seeds that may also lie on the regulators' inner voltages.
    pub fn seeded_gradient(
        &self,
        mut seeds: Vec<Lanes<Scalar>>,
        per_loss: f64,
        offer: Option<Offer>,
    ) -> Vec<f64> {
        let (currents, positions) = (&self.circuit.currents, &self.state.positions);
        for tapped in &currents.tapped_nodes {
            let of_inner = at(&seeds, tapped.inner).get(0) / positions[tapped.regulator].get(0);
            add_at(&mut seeds, tapped.node, one_lane(of_inner));
        }
        self.by_injection(seeds, per_loss, offer)
    }

    /// Adds the seeds of a quantity that has these partial derivatives by a terminal's voltage and
    /// by its current.
    pub fn seed_terminal(
        &self,
        seeds: &mut [Lanes<Scalar>],
        terminal: &Terminal,
        by_v: Phasor,
        by_i: Phasor,
    ) {
        add_at(seeds, terminal.node, one_lane(by_v));
        for term in self.circuit.currents.terms_of(terminal) {
            let tap = term.regulator.map_or(1.0, |k| self.state.positions[k as usize].get(0));
            add_across(seeds, term.nodes(), one_lane(term.value.conj() * by_i / tap));
        }
    }

    /// Returns [`GRADIENT_ROWS`] rows by bus, for the quantity whose partial derivatives by the
    /// voltages are `seeds`. `per_loss` is how much that quantity grows with each MW of loss, and
    /// enters only the second derivative.
    pub fn by_injection(
        &self,
        mut seeds: Vec<Lanes<Scalar>>,
        per_loss: f64,
        offer: Option<Offer>,
    ) -> Vec<f64> {
        self.factors().solve_transposed(Scalar, &mut seeds);
        let (tables, count) = (&self.circuit.tables, self.circuit.bus_count());
        let mut rows = vec![0.0; GRADIENT_ROWS * count];
        for &bus in &tables.order {
            let own = &tables.buses[bus];
            let model = offer.and_then(|offer| offer.models.get(bus).copied()).unwrap_or(&PLAIN);
            let (mut slope, mut per_rho, mut connections) = (Phasor::ZERO, 0.0, 0);
            for connection in self.circuit.unit_connections(bus, model) {
                connections += 1;
                let u = across(&self.state.v, connection).get(0);
                slope += u * across(&seeds, connection).get(0).conj() / u.norm_sqr();
                per_rho = 1.0 / at(&self.state.v, connection[0]).get(0).norm_sqr().max(0.1);
            }
            slope /= f64::from(connections.max(1));
            let ([r, x], above) = (own.impedance, own.parent.map_or(0.0, |p| rows[2 * count + p]));
            let [p, q] = offer.map_or([1.0, 0.0], |offer| self.per_mw(bus, model, offer.output));
            (rows[bus], rows[count + bus]) = (slope.re * p + slope.im * q, slope.im);
            rows[2 * count + bus] =
                above + 2.0 * per_rho * (r * (per_loss - slope.re) - x * slope.im);
        }
        rows
    }

    /// The MW and Mvar that a unit at this bus supplies at the present voltage, for each MW that it
    /// has available. That is the share `output` of its size.
    fn per_mw(&self, bus: usize, model: &UnitModel, output: f64) -> [f64; 2] {
        let Some(control) = model.control.as_ref().filter(|_| output > 0.0) else {
            return [1.0, 0.0];
        };
        let [p_mw, q_mvar, size_mw, rating_mva, is_present] =
            [1.0, 0.0, 1.0 / output, model.rating_at(1.0 / output), 1.0]
                .map(|value| Lanes::splat(Scalar, value));
        let supply = Supply { p_mw, q_mvar, size_mw, rating_mva, is_present };
        let mut unit = Inverter::new(control, self.circuit.site(bus, model), [0; 2], supply);
        // A unit that holds its voltage is where it is. A new one is too small to hold anything.
        let mut present = self.inverters.iter().zip(&self.state.on_curves).rev();
        let own = present.find(|(each, _)| {
            each.first_demand >= self.first_of_plans
                && each.site.bus == bus
                && each.gain.get(0) > 0.0
        });
        let from = own.map_or(p_mw.like(control.rest()), |(_, &position)| position);
        let wanted = from + unit.deviation(from, unit.sensed_pu(&self.state.v));
        unit.respond(if own.is_some() { from } else { control.clamped(wanted) });
        unit.response.power.map(|part| part.get(0))
    }
}
