//! The [`INDICES`] of many plans on a circuit, and the gradients of those that are sums.
//!
//! VP takes the lowest monitored voltage of each bus. The reactive loss is all the Q that enters
//! the branches, plus `charging_mvar` times the square of each node's voltage. With those factors
//! the caller takes the lines' charging out of the loss; an empty list leaves it in. VSI is NaN,
//! since a circuit does not know its branches' series impedances.

use pulp::{Scalar, Simd, WithSimd};

use super::circuit::Circuit;
use super::demand::OperatingCondition;
use super::flow::NewtonFlow;
use super::lane_flow::LaneFlow;
use super::phasors::{across, add_across, add_at, at, one_lane, vectorised};
use super::runs::solve_conditions;
use super::summary::{FlowWeights, Summary};
use super::system::State;
use super::{Offer, Phasor, Unit, magnitude};
use crate::error::require;
use crate::lanes::Lanes;
use crate::threads::spread_nodal;
use crate::{BatchOptions, Bounds, Error, INDICES, Limits, SumIndex};

impl Circuit {
    /// Solves every plan at today's load, and writes a row of [`INDICES`] for each. If `results`
    /// has room, each row continues with the real and the imaginary voltage of every node.
    pub fn indices(
        &self,
        plans: &[Vec<Unit>],
        bounds: Bounds,
        charging_mvar: &[f64],
        options: BatchOptions,
        results: &mut [f64],
    ) -> Result<(), Error> {
        plans.iter().try_for_each(|plan| self.check_plan(plan))?;
        self.check_charging(charging_mvar)?;
        let fits = [bounds.lower.len(), bounds.upper.len()] == [self.monitored_count(); 2];
        require(fits, "give two bounds for each monitored quantity")?;
        let has_voltages = results.len() > plans.len() * INDICES.len();
        let width = self.index_row_length(has_voltages);
        require(results.len() == plans.len() * width, "give room for one row per plan")?;
        let conditions = plans.iter().map(|plan| OperatingCondition::of(plan, 1.0));
        let mut runs: Vec<_> = conditions.zip(results.chunks_mut(width)).collect();
        runs.sort_by_cached_key(|&(condition, _)| self.likeness(condition));
        let limits = Limits { bounds, ratings: bounds.upper, excuse: None, with_trip: false };
        let weights = &self.flow_weights(limits);
        spread_nodal(self.ground(), options.threads, &mut runs, |_, runs| {
            let simd = options.simd.narrowed_to(runs.len());
            simd.run(IndicesJob { circuit: self, limits, weights, charging_mvar, runs });
        });
        Ok(())
    }

    /// The length of a row of [`Circuit::indices`].
    pub fn index_row_length(&self, with_voltages: bool) -> usize {
        INDICES.len() + if with_voltages { 2 * self.ground() } else { 0 }
    }

    /// Returns [`crate::GRADIENT_ROWS`] rows by bus for an index at today's load, with the controls
    /// held. Returns `None` if there is no solution.
    pub fn index_gradient(
        &self,
        plan: &[Unit],
        index: SumIndex,
        charging_mvar: &[f64],
        offer: Option<Offer>,
    ) -> Result<Option<Vec<f64>>, Error> {
        self.check_plan(plan)?;
        self.check_offer(offer)?;
        self.check_charging(charging_mvar)?;
        let mut flow = NewtonFlow::new(self);
        if !flow.solve_quickly(OperatingCondition::of(plan, 1.0)) {
            return Ok(None);
        }
        let system = &mut flow.system;
        system.linearise();
        system.factorise();
        let State { v, positions, .. } = &system.state;
        let mut seeds = vec![Lanes::splat(Scalar, 0.0); v.len()];
        match index {
            SumIndex::ReactiveLoss => {
                for terminal in &self.currents.of_flow {
                    let current = self.currents.current_into(terminal, v, positions).get(0);
                    let by_current = -Phasor::I * at(v, terminal.node).get(0);
                    system.seed_terminal(&mut seeds, terminal, Phasor::I * current, by_current);
                }
                for (&mvar, &node) in charging_mvar.iter().zip(&self.numbering.own_node) {
                    add_at(&mut seeds, node, one_lane(at(v, node).get(0) * (2.0 * mvar)));
                }
            }
            SumIndex::VoltageProfile => {
                let voltages = &self.tables.monitored_voltages;
                for of_bus in voltages.chunk_by(|a, b| self.bus_of[a.0[0]] == self.bus_of[b.0[0]]) {
                    let phases = of_bus.iter().map(|&(nodes, factor)| {
                        let u = across(v, nodes).get(0);
                        (factor * magnitude(u), u, nodes)
                    });
                    if let Some((v_pu, u, nodes)) = phases.min_by(|a, b| a.0.total_cmp(&b.0)) {
                        let slope = 2.0 * (v_pu - 1.0) * v_pu / u.norm_sqr().max(f64::MIN_POSITIVE);
                        add_across(&mut seeds, nodes, one_lane(u * slope));
                    }
                }
            }
        }
        Ok(Some(system.seeded_gradient(seeds, f64::from(index == SumIndex::ReactiveLoss), offer)))
    }

    fn check_charging(&self, charging_mvar: &[f64]) -> Result<(), Error> {
        let fits = charging_mvar.is_empty() || charging_mvar.len() == self.ground();
        require(fits, "give the charging of every node, or of none")
    }

    #[inline(always)]
    fn q_loss_mvar<S: Simd>(&self, state: &State<S>, charging_mvar: &[f64]) -> Lanes<S> {
        let mut lost = state.v[0].like(0.0);
        for &number in &self.currents.reading_order {
            let terminal = &self.currents.of_flow[number];
            let v = at(&state.v, terminal.node);
            let i = self.currents.current_into(terminal, &state.v, &state.positions);
            lost = lost + (v.im * i.re - v.re * i.im);
        }
        for (&mvar, &node) in charging_mvar.iter().zip(&self.numbering.own_node) {
            lost = at(&state.v, node).norm_sqr().mul_add(lost.like(mvar), lost);
        }
        lost
    }

    /// VP, from the monitored voltages. Those of one bus follow each other.
    #[inline(always)]
    fn voltage_profile<S: Simd>(&self, simd: S, v_pu: &[Lanes<S>]) -> Lanes<S> {
        let (voltages, none) = (&self.tables.monitored_voltages, Lanes::splat(simd, f64::INFINITY));
        let (mut vp, mut lowest) = (none.like(0.0), none);
        for (k, &own) in v_pu.iter().enumerate() {
            lowest = lowest.min(own);
            let bus = self.bus_of[voltages[k].0[0]];
            if voltages.get(k + 1).is_none_or(|next| self.bus_of[next.0[0]] != bus) {
                let deviation = lowest - none.like(1.0);
                (vp, lowest) = (deviation.mul_add(deviation, vp), none);
            }
        }
        vp
    }
}

struct IndicesJob<'r, 'a> {
    circuit: &'r Circuit,
    limits: Limits<'r>,
    weights: &'r [FlowWeights],
    charging_mvar: &'r [f64],
    /// Each plan, with the row that it fills.
    runs: &'r mut [(OperatingCondition<'a>, &'a mut [f64])],
}

impl WithSimd for IndicesJob<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { circuit, limits, weights, charging_mvar, runs } = self;
        let (mut flow, mut summary) = (LaneFlow::new(simd, circuit), Summary::new(simd));
        for runs in runs.chunks_mut(Lanes::<S>::COUNT) {
            let conditions: Vec<_> = runs.iter().map(|run| run.0).collect();
            solve_conditions(&mut flow, &conditions, false);
            summary.read(&flow, weights);
            // Nothing is excused here, so no summary without the plan is read.
            let [p_loss_mw, _, _, v_min_pu, v_max_pu, _, under_pu, over_pu, overload, ..] =
                summary.row(simd, limits, &summary, &[]);
            let figures = vectorised(
                simd,
                #[inline(always)]
                || {
                    let q_loss_mvar = circuit.q_loss_mvar(&flow.state, charging_mvar);
                    let q_loss_mvar = flow.solved().mask(q_loss_mvar);
                    let (vp, vsi) = (circuit.voltage_profile(simd, &summary.v_pu), f64::NAN);
                    let violation = under_pu.max(over_pu).max(overload);
                    [p_loss_mw, q_loss_mvar, v_min_pu, v_max_pu, vp, vp.like(vsi), violation]
                },
            );
            for (lane, (_, row)) in runs.iter_mut().enumerate() {
                let (own, voltages) = row.split_at_mut(INDICES.len());
                own.iter_mut().zip(&figures).for_each(|(cell, figure)| *cell = figure.get(lane));
                for (cells, &node) in voltages.chunks_mut(2).zip(&circuit.numbering.own_node) {
                    let v = at(&flow.state.v, node).get(lane);
                    let parts = if flow.is_solved(lane) { [v.re, v.im] } else { [f64::NAN; 2] };
                    cells.copy_from_slice(&parts);
                }
            }
        }
    }
}
