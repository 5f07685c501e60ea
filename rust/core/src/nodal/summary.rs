//! Summarises the solution in each lane as a row of [`EXTREMES`].

use pulp::Simd;

use super::circuit::Circuit;
use super::lane_flow::LaneFlow;
use super::phasors::vectorised;
use super::readings::LOSSES;
use crate::lanes::Lanes;
use crate::limits::{Excuse, Extremes, Solved, flow_weight};
use crate::{EXTREMES, Limits};

/// The limits of one monitored flow, as weights on the squares of its MVA and its current.
#[derive(Debug, Clone, Copy)]
pub(super) struct FlowWeights {
    by_bounds: [f64; 2],
    by_ratings: [f64; 2],
    /// The branch, if this is the last of its flows.
    ends_branch: Option<usize>,
}

impl Circuit {
    pub(super) fn flow_weights(&self, limits: Limits) -> Vec<FlowWeights> {
        let (first, flows) = (self.tables.monitored_voltages.len(), self.monitored_flows());
        let of_flow = |number: usize| {
            let places = [first + number, first + flows.len() + number];
            FlowWeights {
                by_bounds: places.map(|place| flow_weight(limits.bounds.upper[place])),
                by_ratings: places.map(|place| flow_weight(limits.ratings[place])),
                ends_branch: Some(flows[number].branch)
                    .filter(|&own| flows.get(number + 1).is_none_or(|next| next.branch != own)),
            }
        };
        (0..flows.len()).map(of_flow).collect()
    }
}

/// What is read from the solution in each lane. The voltages and the loadings are NaN in a lane
/// that has none.
pub(super) struct Summary<S: Simd> {
    pub v_pu: Vec<Lanes<S>>,
    /// The voltages after the units trip. It is empty unless `read_trip` has been called.
    tripped_v_pu: Vec<Lanes<S>>,
    /// Each monitored branch, with the square of its loading by its bounds.
    loadings: Vec<(usize, Lanes<S>)>,
    /// The square of the highest loading by the ratings.
    rated_loading: Lanes<S>,
    losses_mw: [Lanes<S>; LOSSES],
    export_mw: Lanes<S>,
    hunting_controls: Lanes<S>,
    extra_load_mw: Lanes<S>,
    control_route: Lanes<S>,
    solved: Solved<S>,
}

impl<S: Simd> Summary<S> {
    pub fn new(simd: S) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self {
            v_pu: Vec::new(),
            tripped_v_pu: Vec::new(),
            loadings: Vec::new(),
            rated_loading: zero,
            losses_mw: [zero; LOSSES],
            export_mw: zero,
            hunting_controls: zero,
            extra_load_mw: zero,
            control_route: zero,
            solved: Solved(zero),
        }
    }

    pub fn read(&mut self, flow: &LaneFlow<S>, weights: &[FlowWeights]) {
        self.solved = flow.solved();
        for lane in 0..Lanes::<S>::COUNT {
            self.control_route.set(lane, flow.controls(lane).route());
            self.hunting_controls.set(lane, flow.controls(lane).hunting.len() as f64);
        }
        let (circuit, state, solved) = (flow.circuit, &flow.state, self.solved);
        vectorised(
            flow.simd,
            #[inline(always)]
            || {
                read_voltages(flow, solved, &mut self.v_pu);
                self.loadings.clear();
                let zero = Lanes::splat(flow.simd, 0.0);
                let (mut loading, mut rated) = (zero, zero);
                self.losses_mw = circuit.read_flows(
                    state,
                    #[inline(always)]
                    |number, squares| {
                        let own = &weights[number];
                        for (k, square) in squares.into_iter().enumerate() {
                            loading = (square * zero.like(own.by_bounds[k])).max(loading);
                            rated = (square * zero.like(own.by_ratings[k])).max(rated);
                        }
                        if let Some(branch) = own.ends_branch {
                            self.loadings.push((branch, solved.mask(loading)));
                            loading = zero;
                        }
                    },
                );
                self.extra_load_mw = flow.extra_load_mw();
                (self.rated_loading, self.export_mw) = (rated, circuit.export_mw(state));
            },
        );
    }

    /// Reads the voltages of the same runs after their units have tripped.
    pub fn read_trip(&mut self, flow: &LaneFlow<S>) {
        vectorised(
            flow.simd,
            #[inline(always)]
            || read_voltages(flow, flow.solved(), &mut self.tripped_v_pu),
        );
    }

    /// Returns the monitored flows of the solutions that were last read.
    pub fn flows(&self, flow: &LaneFlow<S>) -> Vec<Lanes<S>> {
        vectorised(
            flow.simd,
            #[inline(always)]
            || {
                let count = flow.circuit.monitored_flows().len();
                let mut flows = vec![Lanes::splat(flow.simd, 0.0); 2 * count];
                flow.circuit.read_flows(
                    &flow.state,
                    #[inline(always)]
                    |number, [power, current]| {
                        flows[number] = self.solved.mask(power.sqrt());
                        flows[count + number] = self.solved.mask(current.sqrt());
                    },
                );
                flows
            },
        )
    }

    /// Checks the limits. If they excuse violations, `before` is the summary of the same steps
    /// without the plans, and `loading_tolerances` is by branch.
    pub fn row(
        &self,
        simd: S,
        limits: Limits,
        before: &Self,
        loading_tolerances: &[Lanes<S>],
    ) -> [Lanes<S>; EXTREMES.len()] {
        vectorised(
            simd,
            #[inline(always)]
            || {
                let mut extremes = Extremes::<S, true>::new(simd);
                for (k, &v_pu) in self.v_pu.iter().enumerate() {
                    let bounds = [limits.bounds.lower[k], limits.bounds.upper[k]];
                    let mut excuse = None;
                    if let Some(tolerances) = limits.excuse {
                        let tolerance = v_pu.like(tolerances.v_pu);
                        excuse = Some(Excuse { before: before.v_pu[k], tolerance });
                    }
                    extremes.add_voltage(v_pu, bounds, excuse);
                }
                for (k, &tripped) in self.tripped_v_pu.iter().enumerate() {
                    extremes.add_voltage_change(k, self.v_pu[k] - tripped);
                }
                for (k, &(branch, loading)) in self.loadings.iter().enumerate() {
                    let mut excuse = None;
                    if limits.excuse.is_some() {
                        let tolerance = loading_tolerances[branch];
                        excuse = Some(Excuse { before: before.loadings[k].1.sqrt(), tolerance });
                    }
                    extremes.add_loading(loading, self.rated_loading, excuse);
                }
                let mut row = extremes.row(
                    self.losses_mw,
                    self.export_mw,
                    [self.hunting_controls, self.extra_load_mw, self.control_route],
                );
                for figure in &mut row {
                    *figure = self.solved.mask(*figure);
                }
                row
            },
        )
    }
}

/// Lists the monitored voltages of a flow.
#[inline(always)]
fn read_voltages<S: Simd>(flow: &LaneFlow<S>, solved: Solved<S>, v_pu: &mut Vec<Lanes<S>>) {
    v_pu.clear();
    for number in 0..flow.circuit.tables.monitored_voltages.len() {
        v_pu.push(solved.mask(flow.circuit.v_pu(&flow.state, number)));
    }
}
