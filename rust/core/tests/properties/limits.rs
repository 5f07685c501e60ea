//! The limit check of the series and of the nodal solver, against the rule applied to full power
//! flows. `batches` and `mesh` do the same for the other two solvers.

use fastrand::Rng;
use oidg_core::nodal::{Circuit, NodalRuns};
use oidg_core::{
    BatchOptions, Bounds, EXTREMES, Factors, Limits, PowerFlow, ProfiledInjection, Runs, SimdLevel,
    SupplyBranches, Tolerances, Topology,
};

use crate::nodal::circuits::{balanced, units, without_couplers};
use crate::nodal::on;
use crate::random::{Feeder, Plan, assert_near, between, column};

const LOAD_FACTOR: f64 = 1.05;

/// Bounds on each bus's voltage, and the same bounds and ratings on every (power, current).
struct Case {
    v_min_pu: Vec<f64>,
    v_max_pu: Vec<f64>,
    bounds_mva: [f64; 2],
    ratings_mva: [f64; 2],
    v_tolerance_pu: f64,
    loading_tolerance: f64,
    /// The branches that get no tolerance.
    supply: Vec<i64>,
}

impl Case {
    fn random(bus_count: usize, rng: &mut Rng) -> Self {
        let mut mva = || {
            [(); 2].map(|()| if rng.f64() < 0.3 { f64::INFINITY } else { between(rng, 0.3, 2.0) })
        };
        let (bounds_mva, ratings_mva) = (mva(), mva());
        Self {
            v_min_pu: (0..bus_count).map(|_| between(rng, 0.8, 0.98)).collect(),
            v_max_pu: (0..bus_count).map(|_| between(rng, 0.99, 1.1)).collect(),
            bounds_mva,
            ratings_mva: if rng.bool() { bounds_mva } else { ratings_mva },
            v_tolerance_pu: between(rng, -0.02, 0.04).max(0.0),
            loading_tolerance: between(rng, -0.2, 0.5).max(0.0),
            supply: (0..bus_count as i64).filter(|_| rng.bool()).collect(),
        }
    }

    /// Returns the lower bounds, the upper bounds and the ratings, for a solver that monitors the
    /// power and the current at `places` places.
    fn columns(&self, places: usize) -> [Vec<f64>; 3] {
        let column = |v_pu: &[f64], [power, current]: [f64; 2]| {
            [v_pu, &vec![power; places], &vec![current; places]].concat()
        };
        [
            column(&self.v_min_pu, [f64::NEG_INFINITY; 2]),
            column(&self.v_max_pu, self.bounds_mva),
            column(&self.v_max_pu, self.ratings_mva),
        ]
    }

    fn expected(
        &self,
        feeder: &Feeder,
        flow: &PowerFlow,
        before: Option<&PowerFlow>,
    ) -> Vec<(&str, f64)> {
        let most = |count: usize, of: &dyn Fn(usize) -> f64| {
            (0..count).map(of).fold(f64::NEG_INFINITY, f64::max)
        };
        let by_bus = |of: &dyn Fn(usize) -> f64| most(feeder.buses.len(), of);
        let by_branch = |of: &dyn Fn(usize) -> f64| most(feeder.branches.len(), of);
        let loading = |flow: &PowerFlow, row: usize, [power, current]: [f64; 2]| {
            let at = |bus: usize, mva: f64| (mva / power).max(mva / flow.v_pu[bus] / current);
            let from =
                at(feeder.branches[row].from, flow.p_from_mw[row].hypot(flow.q_from_mvar[row]));
            from.max(at(feeder.branches[row].to, flow.p_to_mw[row].hypot(flow.q_to_mvar[row])))
        };
        let lower = |bus: usize| {
            before.map_or(self.v_min_pu[bus], |b| {
                (b.v_pu[bus] - self.v_tolerance_pu).min(self.v_min_pu[bus])
            })
        };
        let upper = |bus: usize| {
            before.map_or(self.v_max_pu[bus], |b| {
                (b.v_pu[bus] + self.v_tolerance_pu).max(self.v_max_pu[bus])
            })
        };
        let tolerance =
            |row| self.loading_tolerance * f64::from(!self.supply.contains(&(row as i64)));
        let allowed = |row| {
            before.map_or(1.0, |b| (loading(b, row, self.bounds_mva) + tolerance(row)).max(1.0))
        };
        let taken_by = |source: usize| -> f64 {
            let ends = feeder.branches.iter().enumerate().flat_map(|(row, branch)| {
                [(branch.from, flow.p_from_mw[row]), (branch.to, flow.p_to_mw[row])]
            });
            ends.filter(|end| end.0 == feeder.sources[source].bus).map(|end| -end.1).sum()
        };
        let v = &flow.v_pu;
        vec![
            ("total_loss_mw", flow.p_from_mw.iter().chain(&flow.p_to_mw).sum()),
            ("v_min_pu", -by_bus(&|bus| -v[bus])),
            ("v_max_pu", by_bus(&|bus| v[bus])),
            ("max_loading", by_branch(&|row| loading(flow, row, self.ratings_mva))),
            ("under_pu", by_bus(&|bus| lower(bus) - v[bus])),
            ("over_pu", by_bus(&|bus| v[bus] - upper(bus))),
            (
                "overload",
                by_branch(&|row| loading(flow, row, self.bounds_mva) / allowed(row)) - 1.0,
            ),
            ("export_mw", most(feeder.sources.len(), &taken_by)),
        ]
    }

    /// Returns the [`EXTREMES`] of a plan from the nodal solver, and from the series at every SIMD
    /// level.
    fn rows(&self, feeder: &Feeder, plan: &Plan, with_before: bool) -> Vec<[f64; EXTREMES.len()]> {
        let mut rows = vec![[0.0; EXTREMES.len()]];
        // The test's circuits number each branch by the bus that it feeds.
        let links =
            Topology::find(feeder.buses.len(), &feeder.branches, &feeder.sources).unwrap().link;
        let is_listed =
            |&bus: &usize| links[bus].is_some_and(|l| self.supply.contains(&(l.branch as i64)));
        let by_bus = Vec::from_iter((0..links.len()).filter(is_listed).map(|bus| bus as i64));
        let starts = [&by_bus, &self.supply].map(|list| starts_of_one_list(plan, list));
        let [of_circuit, of_network] =
            [(&starts[0], &by_bus), (&starts[1], &self.supply)].map(|(starts, branches)| {
                with_before.then_some(Tolerances {
                    v_pu: self.v_tolerance_pu,
                    loading: self.loading_tolerance,
                    supply: SupplyBranches { starts, branches },
                })
            });
        let circuit = Circuit::new(balanced(feeder, 1)).unwrap();
        let [lower, upper, ratings] = &self.columns(circuit.monitored_flows().len());
        let limits = Limits {
            bounds: Bounds { lower, upper },
            ratings,
            excuse: of_circuit,
            with_trip: true,
        };
        let runs = NodalRuns {
            plans: &[units(plan)],
            profile: None,
            steps: &[0],
            load_factors: &[LOAD_FACTOR],
            holds_taps: false,
            units_read: 0,
        };
        circuit.extremes(runs, limits, on(1), &mut rows[0]).unwrap();

        let (network, tables) = (feeder.network(), [Factors { values: &[1.0], columns: 1 }]);
        let mut injections = Vec::new();
        for (bus, own) in feeder.buses.iter().enumerate() {
            for (is_load, p_mw, q_mvar) in
                [(true, own.p_load_mw, own.q_load_mvar), (false, own.p_gen_mw, own.q_gen_mvar)]
            {
                injections.push(ProfiledInjection { bus, column: 0, is_load, p_mw, q_mvar });
            }
        }
        let steps = network.steps(&tables, &injections, &[]).unwrap();
        let [lower, upper, ratings] = &self.columns(2 * feeder.buses.len());
        let limits = Limits {
            bounds: Bounds { lower, upper },
            ratings,
            excuse: of_network,
            with_trip: true,
        };
        let runs = Runs { injections: plan.on(&network), steps: &[0], load_factor: LOAD_FACTOR };
        for simd in SimdLevel::available() {
            let mut row = [0.0; EXTREMES.len()];
            steps.extremes(runs, limits, BatchOptions { threads: 1, simd }, &mut row).unwrap();
            rows.push(row);
        }
        rows
    }
}

/// The `starts` of [`SupplyBranches`] in which only the bus of the plan's first unit has a list.
fn starts_of_one_list(plan: &Plan, list: &[i64]) -> Vec<i64> {
    [vec![0; plan.bus[0] as usize + 1], vec![list.len() as i64]].concat()
}

#[test]
fn both_solvers_follow_the_rule_with_and_without_the_readings_before_the_plan() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = without_couplers(rng);
        let (network, plan) = (feeder.network(), feeder.plan(rng, 0.8));
        let case = Case::random(feeder.buses.len(), rng);
        let flow = plan.on(&network).power_flow(LOAD_FACTOR).unwrap().unwrap();
        let before = Plan::default().on(&network).power_flow(1.0).unwrap().unwrap();
        let tripped = Plan::default().on(&network).power_flow(LOAD_FACTOR).unwrap().unwrap();
        let changes =
            Vec::from_iter(flow.v_pu.iter().zip(&tripped.v_pu).map(|(a, b)| (a - b).abs()));
        for before in [None, Some(&before)] {
            let mut expected = case.expected(&feeder, &flow, before);
            expected.push(("v_change_pu", changes.iter().copied().fold(0.0, f64::max)));
            for (solver, row) in case.rows(&feeder, &plan, before.is_some()).iter().enumerate() {
                let most_changed = changes[row[column("v_change_at")] as usize];
                assert_near(most_changed, row[column("v_change_pu")], 1e-7, (seed, solver));
                // The nodal solver leaves out of the export any source that feeds no branch.
                let is_fed = |bus| {
                    feeder.branches.iter().any(|b| b.in_service && [b.from, b.to].contains(&bus))
                };
                let skips_export = solver == 0 && !feeder.sources.iter().all(|s| is_fed(s.bus));
                for &(name, expected) in
                    expected.iter().filter(|e| !(skips_export && e.0 == "export_mw"))
                {
                    assert_near(row[column(name)], expected, 1e-7, (seed, solver, name));
                }
            }
        }
    }
}

#[test]
fn every_figure_is_nan_without_a_solution() {
    let rng = &mut Rng::with_seed(0);
    let (feeder, case) = (Feeder::plain(rng, 5), Case::random(5, rng));
    let plan = Plan { bus: vec![4], p_mw: vec![0.0], q_mvar: vec![-1e3] };
    assert!(case.rows(&feeder, &plan, true).as_flattened().iter().all(|figure| figure.is_nan()));
}

#[test]
fn no_bound_moves_if_there_is_no_solution_without_the_plan() {
    let rng = &mut Rng::with_seed(0);
    let (mut feeder, mut case) = (Feeder::plain(rng, 5), Case::random(5, rng));
    (feeder.buses[4].q_gen_mvar, case.bounds_mva) = (-50.0, [0.1; 2]);
    let (network, plan) =
        (feeder.network(), Plan { bus: vec![4], p_mw: vec![0.0], q_mvar: vec![50.0] });
    assert!(Plan::default().on(&network).power_flow(1.0).unwrap().is_none());
    let flow = plan.on(&network).power_flow(LOAD_FACTOR).unwrap().unwrap();
    for row in case.rows(&feeder, &plan, true) {
        for (name, expected) in case.expected(&feeder, &flow, None) {
            assert_near(row[column(name)], expected, 1e-7, name);
        }
        assert!(row[column("v_change_pu")].is_nan());
    }
}
