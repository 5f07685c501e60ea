//! Solves many radial configurations of a network that has tie branches.
//!
//! For each configuration:
//!
//! 1. Open its branches and find the tree that remains. A loop or an island is an error.
//! 2. Add what each open branch still draws as a shunt at its connected end.
//! 3. Remove the loads, generation and shunts behind the [`Configurations::unsure`] branches.
//! 4. Build a [`Network`], and solve it with the configuration's plan.
//!
//! The configurations have different trees, so they are spread over threads but not over lanes.

use pulp::Scalar;

use crate::bracket::Trials;
use crate::error::require;
use crate::lanes::Lanes;
use crate::limits::{FlowBounds, LimitCheck, NO_SOLUTION};
use crate::loadability::{check_tolerance, find_nose};
use crate::newton::Newton;
use crate::plan::Injection;
use crate::threads::spread;
use crate::trial_loads::Lossless;
use crate::{Branch, Bus, Error, Network, Source, Topology};

/// What an open branch draws at 1 pu from the one bus to which it stays connected.
#[derive(Debug, Clone, Copy)]
pub struct OpenEnd {
    pub bus: usize,
    pub p_mw: f64,
    pub q_mvar: f64,
}

/// A network that may have loops. A branch is closed if it is `in_service` and the configuration
/// does not open it.
#[derive(Debug)]
pub struct Mesh {
    pub base_mva: f64,
    /// The shunts of these buses must not include the `open_ends`.
    pub buses: Vec<Bus>,
    pub branches: Vec<Branch>,
    pub sources: Vec<Source>,
    /// One for each branch; `None` if the branch draws nothing when it is open.
    pub open_ends: Vec<Option<OpenEnd>>,
}

/// A batch of configurations, each with a plan. Every slice holds `count` rows of equal length.
#[derive(Debug, Clone, Copy)]
pub struct Configurations<'a> {
    pub count: usize,
    /// The branches that each configuration opens.
    pub open: &'a [i64],
    /// Closed branches that a search may yet open, padded with -1. The buses that they feed are
    /// left out: they draw nothing, and their limits are not checked. If those buses only draw
    /// power, then however they are fed in the end, the loss and the `loaded_violation` can be no
    /// lower than this result, and λmax no higher.
    pub unsure: &'a [i64],
    /// The bus, the MW and the Mvar of each unit of each plan.
    pub bus: &'a [i64],
    pub p_mw: &'a [f64],
    pub q_mvar: &'a [f64],
}

/// Bounds for each bus and for each end of each branch, which apply in every configuration.
#[derive(Debug, Clone, Copy)]
pub struct PlaceBounds<'a> {
    pub v_min_pu: &'a [f64],
    pub v_max_pu: &'a [f64],
    /// For each branch, the most MVA at its `from` end and at its `to` end, and then the most
    /// current at each, as MVA at 1 pu.
    pub flows: &'a [[f64; 4]],
}

/// The losses and the limit check of one configuration. All are NaN if it has no solution.
#[derive(Debug, Clone, Copy, Default)]
pub struct MeshFlowResult {
    /// The I²R of the closed branches.
    pub p_loss_mw: f64,
    /// The same, plus what the branches' shunts and the open-ended branches lose.
    pub total_loss_mw: f64,
    /// The worst violation of the limits that more load makes worse: of a lower voltage bound in
    /// pu, or of a flow bound as a fraction of it. It is negative if they all hold.
    pub loaded_violation: f64,
    /// The worst violation of an upper voltage bound.
    pub over_pu: f64,
}

/// One configuration, ready to solve.
struct Radial {
    network: Network,
    plan: Vec<Injection>,
    is_left_out: Vec<bool>,
    open_end_rows: Vec<usize>,
}

impl Mesh {
    /// Writes λmax of every configuration, to within `tol`.
    pub fn noses(
        &self,
        batch: Configurations,
        tol: f64,
        threads: usize,
        results: &mut [f64],
    ) -> Result<(), Error> {
        check_tolerance(tol)?;
        self.solve_each(batch, threads, results, |_, Radial { network, plan, .. }| {
            let start = Lossless::of(&network.tree, &plan).near_nose();
            find_nose(&network.tree, &plan, &start, tol).0
        })
    }

    /// Solves every configuration at its own load factor, and writes its losses and violations.
    pub fn flows(
        &self,
        batch: Configurations,
        (load_factors, bounds): (&[f64], PlaceBounds),
        threads: usize,
        results: &mut [MeshFlowResult],
    ) -> Result<(), Error> {
        require(load_factors.len() == batch.count, "give one load factor per configuration")?;
        let sizes = [bounds.v_min_pu.len(), bounds.v_max_pu.len(), bounds.flows.len()];
        let (n, branch_count) = (self.buses.len(), self.branches.len());
        require(sizes == [n, n, branch_count], "give bounds for each bus and branch")?;
        let flow_bounds: Vec<_> = bounds.flows.iter().copied().map(FlowBounds::new).collect();
        self.solve_each(batch, threads, results, |item, radial| {
            self.flow_result(&radial, load_factors[item], bounds, &flow_bounds)
        })
    }

    fn solve_each<T: Send>(
        &self,
        batch: Configurations,
        threads: usize,
        results: &mut [T],
        solve: impl Fn(usize, Radial) -> T + Sync,
    ) -> Result<(), Error> {
        require(results.len() == batch.count, "give room for one result per configuration")?;
        let lengths = [
            batch.open.len(),
            batch.unsure.len(),
            batch.bus.len(),
            batch.p_mw.len(),
            batch.q_mvar.len(),
        ];
        let is_whole = |length: &usize| length.is_multiple_of(batch.count);
        require(lengths.iter().all(is_whole), "give rows of equal length for all configurations")?;
        let is_known = |end: &OpenEnd| end.bus < self.buses.len();
        let fits = self.open_ends.len() == self.branches.len();
        require(fits && self.open_ends.iter().flatten().all(is_known), "open ends do not fit")?;
        let refused = spread(self.buses.len(), threads, results, |first, results| {
            let mut refused = 0;
            for (item, result) in (first..).zip(results) {
                match self.radial(batch, item) {
                    Ok(radial) => *result = solve(item, radial),
                    Err(_) => refused += 1,
                }
            }
            refused
        });
        require(refused == 0, "a configuration is not radial, or its plan is not valid")
    }

    /// Builds the network and the plan of configuration number `item`.
    fn radial(&self, batch: Configurations, item: usize) -> Result<Radial, Error> {
        fn of_item<T>(all: &[T], count: usize, item: usize) -> &[T] {
            &all[item * (all.len() / count)..][..all.len() / count]
        }
        let (mut buses, mut branches) = (self.buses.clone(), self.branches.clone());
        for &row in of_item(batch.open, batch.count, item) {
            branches.get_mut(row as usize).ok_or(Error::Invalid("no such branch"))?.in_service =
                false;
        }
        let topology = Topology::find(buses.len(), &branches, &self.sources)?;
        let open_end_rows: Vec<usize> = (0..branches.len())
            .filter(|&row| !branches[row].in_service && self.open_ends[row].is_some())
            .collect();
        for end in open_end_rows.iter().filter_map(|&row| self.open_ends[row]) {
            buses[end.bus].g_shunt_mw += end.p_mw;
            buses[end.bus].b_shunt_mvar -= end.q_mvar;
        }
        let unsure = of_item(batch.unsure, batch.count, item);
        let mut is_left_out = vec![false; buses.len()];
        for &bus in topology.depth_first.iter().filter(|_| !unsure.is_empty()) {
            let Some(link) = topology.link[bus] else { continue };
            if is_left_out[link.parent] || unsure.contains(&(link.branch as i64)) {
                (is_left_out[bus], buses[bus]) = (true, Bus::default());
            }
        }
        let network = Network::on(topology, self.base_mva, &buses, &branches, &self.sources)?;
        let [p_mw, q_mvar] = [batch.p_mw, batch.q_mvar].map(|all| of_item(all, batch.count, item));
        let plan =
            network.plans(1, of_item(batch.bus, batch.count, item), p_mw, q_mvar)?.single()?;
        Ok(Radial { network, plan, is_left_out, open_end_rows })
    }

    fn flow_result(
        &self,
        radial: &Radial,
        load_factor: f64,
        bounds: PlaceBounds,
        flow_bounds: &[FlowBounds],
    ) -> MeshFlowResult {
        let (network, none) = (&radial.network, NO_SOLUTION);
        let mut newton = Newton::new(&network.tree, &radial.plan);
        if !newton.solve(load_factor) {
            let (p_loss_mw, total_loss_mw) = (none, none);
            return MeshFlowResult {
                p_loss_mw,
                total_loss_mw,
                loaded_violation: none,
                over_pu: none,
            };
        }
        let mut sweep = newton.sweep;
        sweep.flow(Lanes::splat(Scalar, load_factor));
        let (mut loss, mut total, mut check) = (0.0, 0.0, LimitCheck::<_, true>::new(Scalar));
        for (bus, terminal) in network.terminals.iter().enumerate() {
            if radial.is_left_out[bus] {
                continue;
            }
            let read = sweep.read(terminal);
            check.add_voltage(read.v_pu, [bounds.v_min_pu[bus], bounds.v_max_pu[bus]], None);
            let Some(link) = network.topology.link[bus] else { continue };
            let from_first = flow_bounds[link.branch];
            let sent_first = if terminal.is_from_end { from_first.reversed() } else { from_first };
            check.add_loading(sent_first.squared_loading(&read), None);
            loss += read.p_loss_mw.get(0);
            total += (read.p_mw[0] - read.p_mw[1]).get(0);
        }
        for end in radial.open_end_rows.iter().filter_map(|&row| self.open_ends[row]) {
            total += end.p_mw * sweep.read(&network.terminals[end.bus]).v_pu.get(0).powi(2);
        }
        MeshFlowResult {
            p_loss_mw: loss,
            total_loss_mw: total,
            loaded_violation: check.worst_of_load().get(0),
            over_pu: check.over_pu.get(0),
        }
    }
}
