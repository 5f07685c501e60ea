//! The configurations of a mesh, against a network that is built directly for each.

use fastrand::Rng;
use oidg_core::{
    Branch, Bus, Configurations, Error, Mesh, MeshFlowResult, Method, OpenEnd, PlaceBounds,
    Topology,
};

use crate::random::{Feeder, Plan, assert_near, between, bits};

const TIES: usize = 3;

/// A mesh with random bounds.
struct Case {
    mesh: Mesh,
    v_min_pu: Vec<f64>,
    v_max_pu: Vec<f64>,
    flows: Vec<[f64; 4]>,
}

impl Case {
    /// Closes every branch of a feeder, and adds ties between random buses.
    fn new(Feeder { base_mva, buses, mut branches, sources }: Feeder, rng: &mut Rng) -> Self {
        let n = buses.len();
        for _ in 0..TIES {
            let from = rng.usize(..n);
            branches.push(Branch::line(from, (from + rng.usize(1..n)) % n, 0.004, 0.003));
        }
        branches.iter_mut().for_each(|branch| branch.in_service = true);
        // In some cases the flows have the tightest bounds, and in the others the voltages.
        let mva = if rng.bool() { 1.0 } else { 100.0 };
        Self {
            v_min_pu: (0..n).map(|_| between(rng, 0.8, 1.0)).collect(),
            v_max_pu: (0..n).map(|_| between(rng, 1.0, 1.1)).collect(),
            flows: branches
                .iter()
                .map(|_| [mva; 4].map(|mva| between(rng, 0.3, 2.0) * mva))
                .collect(),
            mesh: Mesh {
                base_mva,
                open_ends: vec![None; branches.len()],
                buses,
                branches,
                sources,
            },
        }
    }

    /// Returns the open branches of a random radial configuration in which `kept` are closed.
    fn random_configuration(&self, kept: &[usize], rng: &mut Rng) -> Vec<i64> {
        let Mesh { buses, branches, sources, .. } = &self.mesh;
        let mut group: Vec<usize> = (0..buses.len()).collect();
        sources.iter().for_each(|source| group[source.bus] = sources[0].bus);
        let mut rows: Vec<usize> = (0..branches.len()).filter(|row| !kept.contains(row)).collect();
        rng.shuffle(&mut rows);
        let mut open = Vec::new();
        for &row in kept.iter().chain(&rows) {
            let (from, to) = (group[branches[row].from], group[branches[row].to]);
            if from == to {
                open.push(row as i64);
            }
            group.iter_mut().filter(|own| **own == from).for_each(|own| *own = to);
        }
        open
    }

    /// The feeder of one configuration, with its open ends as shunts.
    fn feeder(&self, open: &[i64]) -> Feeder {
        let Mesh { base_mva, buses, branches, sources, open_ends } = &self.mesh;
        let (mut buses, mut branches) = (buses.clone(), branches.clone());
        for &row in open {
            branches[row as usize].in_service = false;
            if let Some(end) = open_ends[row as usize] {
                buses[end.bus].g_shunt_mw += end.p_mw;
                buses[end.bus].b_shunt_mvar -= end.q_mvar;
            }
        }
        Feeder { base_mva: *base_mva, buses, branches, sources: sources.clone() }
    }

    /// Returns for each configuration the fields of its flow result, and then its λmax.
    fn solve(
        &self,
        batch: Configurations,
        load_factors: &[f64],
        threads: usize,
    ) -> Result<Vec<[f64; 5]>, Error> {
        let bounds =
            PlaceBounds { v_min_pu: &self.v_min_pu, v_max_pu: &self.v_max_pu, flows: &self.flows };
        let (mut flows, mut noses) =
            (vec![MeshFlowResult::default(); batch.count], vec![0.0; batch.count]);
        self.mesh.flows(batch, (load_factors, bounds), threads, &mut flows)?;
        self.mesh.noses(batch, 1e-8, threads, &mut noses)?;
        let row = |(f, nose): (&MeshFlowResult, f64)| {
            [f.p_loss_mw, f.total_loss_mw, f.loaded_violation, f.over_pu, nose]
        };
        Ok(flows.iter().zip(noses).map(row).collect())
    }

    /// The same figures from a feeder of its own, with the limits checked only where `is_checked`.
    fn expected(
        &self,
        feeder: &Feeder,
        plan: &Plan,
        load_factor: f64,
        is_checked: &[bool],
    ) -> [f64; 5] {
        let network = feeder.network();
        let nose = plan.lambda_max(&network, Method::Bisection, 1e-9);
        let Some(flow) = plan.on(&network).power_flow(load_factor).unwrap() else {
            return [f64::NAN, f64::NAN, f64::NAN, f64::NAN, nose];
        };
        let (mut loaded, mut over) = (-1.0_f64, f64::NEG_INFINITY);
        for (bus, v_pu) in flow.v_pu.iter().enumerate().filter(|&(bus, _)| is_checked[bus]) {
            loaded = loaded.max(self.v_min_pu[bus] - v_pu);
            over = over.max(v_pu - self.v_max_pu[bus]);
        }
        let mut total: f64 = flow.p_from_mw.iter().chain(&flow.p_to_mw).sum();
        for (row, branch) in feeder.branches.iter().enumerate() {
            let from = flow.p_from_mw[row].hypot(flow.q_from_mvar[row]);
            let to = flow.p_to_mw[row].hypot(flow.q_to_mvar[row]);
            let readings = [from, to, from / flow.v_pu[branch.from], to / flow.v_pu[branch.to]];
            for (reading, bound) in readings.into_iter().zip(self.flows[row]) {
                loaded = loaded.max(reading / bound - 1.0);
            }
            if let Some(end) = self.mesh.open_ends[row].filter(|_| !branch.in_service) {
                total += end.p_mw * flow.v_pu[end.bus].powi(2);
            }
        }
        [flow.p_loss_mw.iter().sum(), total, loaded, over, nose]
    }
}

fn batch<'a>(
    count: usize,
    open: &'a [i64],
    unsure: &'a [i64],
    plans: &'a Plan,
) -> Configurations<'a> {
    Configurations {
        count,
        open,
        unsure,
        bus: &plans.bus,
        p_mw: &plans.p_mw,
        q_mvar: &plans.q_mvar,
    }
}

#[track_caller]
fn assert_same(found: [f64; 5], expected: [f64; 5], seed: u64) {
    for (column, (found, expected)) in found.into_iter().zip(expected).enumerate() {
        if !(found.is_nan() && expected.is_nan()) {
            assert_near(found, expected, if column < 4 { 1e-9 } else { 1e-7 }, (seed, column));
        }
    }
}

#[test]
fn each_configuration_agrees_with_its_own_network() {
    let (load_factors, mut solved) = ([0.3, 0.6, 0.9, 1.2, 1e3], 0);
    for seed in 0..100 {
        let rng = &mut Rng::with_seed(seed);
        let feeder = Feeder::with_everything(rng);
        let plans = load_factors.map(|_| feeder.plan(rng, 0.4));
        let (everywhere, mut case) = (vec![true; feeder.buses.len()], Case::new(feeder, rng));
        for (end, branch) in case.mesh.open_ends.iter_mut().zip(&case.mesh.branches) {
            *end = rng.bool().then_some(OpenEnd { bus: branch.to, p_mw: 0.002, q_mvar: -0.02 });
        }
        let open = load_factors.map(|_| case.random_configuration(&[], rng));
        let (all_open, all_plans) = (open.concat(), Plan::joined(&plans));
        let found = case.solve(batch(5, &all_open, &[], &all_plans), &load_factors, 1).unwrap();
        for (k, found) in found.into_iter().enumerate() {
            let feeder = case.feeder(&open[k]);
            assert_same(
                found,
                case.expected(&feeder, &plans[k], load_factors[k], &everywhere),
                seed,
            );
            solved += usize::from(!found[0].is_nan());
        }
    }
    assert!((350..=400).contains(&solved), "{solved} configurations had a solution");
}

#[test]
fn an_unsure_branch_gives_a_bound_on_every_way_to_feed_the_buses_behind_it() {
    let (none, mut compared) = (Plan::default(), 0);
    for seed in 0..100 {
        let rng = &mut Rng::with_seed(seed);
        let n = rng.usize(6..30);
        let case = Case::new(Feeder::plain(rng, n), rng);
        let open = case.random_configuration(&[], rng);
        let mut feeder = case.feeder(&open);
        let links = Topology::find(n, &feeder.branches, &feeder.sources).unwrap().link;
        let head = rng.usize(1..n);
        let path = |bus| std::iter::successors(Some(bus), |&bus: &usize| Some(links[bus]?.parent));
        let is_sure: Vec<bool> = (0..n).map(|bus| path(bus).all(|above| above != head)).collect();

        let unsure = [-1, links[head].unwrap().branch as i64];
        let bound = case.solve(batch(1, &open, &unsure, &none), &[0.5], 1).unwrap()[0];
        (0..n).filter(|&bus| !is_sure[bus]).for_each(|bus| feeder.buses[bus] = Bus::default());
        assert_same(bound, case.expected(&feeder, &none, 0.5, &is_sure), seed);

        let kept: Vec<usize> =
            (1..n).filter(|&bus| is_sure[bus]).map(|bus| links[bus].unwrap().branch).collect();
        for _ in 0..5 {
            let feeder = case.feeder(&case.random_configuration(&kept, rng));
            let [loss, _, loaded, _, nose] = case.expected(&feeder, &none, 0.5, &vec![true; n]);
            assert!(nose <= bound[4] + 1e-7, "{seed}");
            if !loss.is_nan() {
                assert!(loss > bound[0] && loaded >= bound[2] - 1e-12, "{seed}");
                compared += 1;
            }
        }
    }
    assert!(compared > 450);
}

#[test]
fn a_result_does_not_depend_on_the_threads() {
    // This many configurations are enough for three threads.
    let (rng, count) = (&mut Rng::with_seed(0), 5_000);
    let feeder = Feeder::plain(rng, 40);
    let plans = Plan::joined(&Vec::from_iter((0..count).map(|_| feeder.plan(rng, 0.4))));
    let case = Case::new(feeder, rng);
    let open: Vec<i64> = (0..count).flat_map(|_| case.random_configuration(&[], rng)).collect();
    let load_factors: Vec<f64> = (0..count).map(|_| rng.f64()).collect();
    let [alone, threaded] = [1, 3].map(|threads| {
        case.solve(batch(count, &open, &[], &plans), &load_factors, threads).unwrap()
    });
    assert_eq!(bits(alone.as_flattened()), bits(threaded.as_flattened()));
}

#[test]
fn malformed_configurations_are_refused() {
    let (rng, none) = (&mut Rng::with_seed(0), Plan::default());
    let mut case = Case::new(Feeder::plain(rng, 6), rng);
    let (ties, elsewhere) = ([5, 6, 7], Plan { bus: vec![6], p_mw: vec![0.1], q_mvar: vec![0.0] });
    let radial = batch(1, &ties, &[], &none);
    assert!(case.solve(radial, &[1.0], 1).is_ok());
    for faulty in [
        batch(1, &[5, 6], &[], &none),
        batch(1, &[4, 5, 6, 7], &[], &none),
        batch(1, &[5, 6, 8], &[], &none),
        batch(1, &[5, 6, -1], &[], &none),
        batch(1, &ties, &[], &elsewhere),
        batch(2, &[5, 6, 7, 5, 6, 7, 0], &[], &none),
    ] {
        assert!(case.solve(faulty, &vec![1.0; faulty.count], 1).is_err(), "{faulty:?}");
    }
    assert!(case.solve(radial, &[], 1).is_err());
    case.mesh.open_ends[5] = Some(OpenEnd { bus: 6, p_mw: 0.0, q_mvar: 0.0 });
    assert!(case.solve(radial, &[1.0], 1).is_err());
    case.mesh.open_ends[5] = None;
    case.flows.pop();
    assert!(case.solve(radial, &[1.0], 1).is_err());
    case.mesh.buses.clear();
    assert!(case.mesh.noses(radial, 1e-6, 1, &mut [0.0]).is_err());
}
