//! Seeded random feeders and plans.

use fastrand::Rng;
use oidg_core::{BatchOptions, Branch, Bus, EXTREMES, Method, Network, SimdLevel, Source};

#[derive(Debug, Clone)]
pub struct Feeder {
    pub base_mva: f64,
    pub buses: Vec<Bus>,
    pub branches: Vec<Branch>,
    pub sources: Vec<Source>,
}

#[derive(Debug, Clone, Default)]
pub struct Plan {
    pub bus: Vec<i64>,
    pub p_mw: Vec<f64>,
    pub q_mvar: Vec<f64>,
}

pub fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

pub fn load(p_load_mw: f64, q_load_mvar: f64) -> Bus {
    Bus { p_load_mw, q_load_mvar, ..Bus::default() }
}

impl Feeder {
    /// Bus 0 is the source, at 1 pu.
    pub fn of(buses: Vec<Bus>, branches: Vec<Branch>) -> Self {
        let sources = vec![Source { bus: 0, v_pu: 1.0, angle_deg: 0.0 }];
        Self { base_mva: 1.0, buses, branches, sources }
    }

    /// A feeder of lines and loads only, mostly in long laterals.
    pub fn plain(rng: &mut Rng, bus_count: usize) -> Self {
        let size = bus_count as f64;
        let mut feeder = Self::of(vec![Bus::default()], Vec::new());
        for bus in 1..bus_count {
            let parent = if rng.f64() < 0.7 { bus - 1 } else { rng.usize(..bus) };
            let (r, x) = (between(rng, 0.02, 0.3) / size, between(rng, 0.02, 0.3) / size);
            feeder.branches.push(Branch::line(parent, bus, r, x));
            feeder.buses.push(load(between(rng, 0.1, 3.0) / size, between(rng, 0.0, 2.0) / size));
        }
        feeder
    }

    /// A feeder that also has shunts, charging, taps and phase shifts in either direction,
    /// generation, branches without impedance, and sometimes a second source.
    pub fn with_everything(rng: &mut Rng) -> Self {
        let bus_count = rng.usize(4..60);
        let mut feeder = Self::plain(rng, bus_count);
        let size = bus_count as f64;
        for (bus, branch) in feeder.buses[1..].iter_mut().zip(&mut feeder.branches) {
            match rng.usize(..10) {
                0 => {
                    (bus.g_shunt_mw, bus.b_shunt_mvar) =
                        (0.3 / size, between(rng, -1.0, 4.0) / size)
                }
                1 => (bus.p_gen_mw, bus.q_gen_mvar) = (4.0 / size, between(rng, -1.0, 1.0) / size),
                2 => (branch.g_pu, branch.b_pu) = (0.1 / size, 1.0 / size),
                3 => {
                    (branch.tap, branch.shift_deg, branch.b_pu) =
                        (between(rng, 0.95, 1.05), 30.0, 0.01)
                }
                4 if branch.to > 2 => (branch.r_pu, branch.x_pu) = (0.0, 0.0),
                _ => {}
            }
            if rng.bool() {
                std::mem::swap(&mut branch.from, &mut branch.to);
            }
        }
        feeder.sources[0].v_pu = between(rng, 0.98, 1.05);
        if rng.bool() {
            let cut = rng.usize(2..feeder.branches.len());
            feeder.branches[cut].in_service = false;
            feeder.sources.push(Source { bus: cut + 1, v_pu: 1.02, angle_deg: -5.0 });
        }
        feeder
    }

    /// Two copies of a feeder behind one impedance, the second with `1 + mismatch` of the load.
    pub fn twins(rng: &mut Rng, shared_pu: f64, mismatch: f64) -> Self {
        let bus_count = rng.usize(2..20);
        let lateral = Self::plain(rng, bus_count);
        let mut feeder =
            Self::of(vec![Bus::default(); 2], vec![Branch::line(0, 1, shared_pu, shared_pu)]);
        for scale in [1.0, 1.0 + mismatch] {
            let offset = feeder.buses.len() - 1;
            let place = |bus: usize| if bus == 0 { 1 } else { bus + offset };
            for (bus, branch) in lateral.buses[1..].iter().zip(&lateral.branches) {
                feeder.buses.push(load(scale * bus.p_load_mw, scale * bus.q_load_mvar));
                feeder.branches.push(Branch {
                    from: place(branch.from),
                    to: place(branch.to),
                    ..*branch
                });
            }
        }
        feeder
    }

    pub fn network(&self) -> Network {
        Network::new(self.base_mva, &self.buses, &self.branches, &self.sources).unwrap()
    }

    /// A plan of three units, each of up to the fraction `share` of the total load.
    pub fn plan(&self, rng: &mut Rng, share: f64) -> Plan {
        let total_mw: f64 = self.buses.iter().map(|bus| bus.p_load_mw).sum();
        let p_mw: Vec<f64> = (0..3).map(|_| between(rng, 0.0, share * total_mw)).collect();
        Plan {
            bus: (0..3).map(|_| rng.i64(1..self.buses.len() as i64)).collect(),
            q_mvar: p_mw.iter().map(|p| p * between(rng, -0.3, 0.75)).collect(),
            p_mw,
        }
    }
}

impl Plan {
    pub fn on<'a>(&'a self, network: &'a Network) -> oidg_core::Plans<'a> {
        network.plans(1, &self.bus, &self.p_mw, &self.q_mvar).unwrap()
    }

    pub fn lambda_max(&self, network: &Network, method: Method, tol: f64) -> f64 {
        self.on(network).lambda_max(method, tol, &mut || true).unwrap()
    }

    pub fn times(&self, factor: f64) -> Self {
        let mut plan = self.clone();
        plan.p_mw.iter_mut().chain(&mut plan.q_mvar).for_each(|power| *power *= factor);
        plan
    }

    pub fn joined(plans: &[Self]) -> Self {
        Self {
            bus: plans.iter().flat_map(|plan| plan.bus.clone()).collect(),
            p_mw: plans.iter().flat_map(|plan| plan.p_mw.clone()).collect(),
            q_mvar: plans.iter().flat_map(|plan| plan.q_mvar.clone()).collect(),
        }
    }
}

/// Returns λmax of each plan from a batch, and the number of plans that fell back on bisection.
pub fn batch(
    network: &Network,
    plans: &[Plan],
    simd: SimdLevel,
    threads: usize,
) -> (Vec<f64>, usize) {
    let all = Plan::joined(plans);
    let mut results = vec![0.0; plans.len()];
    let plans = network.plans(plans.len(), &all.bus, &all.p_mw, &all.q_mvar).unwrap();
    let fallbacks = plans.lambda_max_batch(1e-6, BatchOptions { threads, simd }, &mut results);
    (results, fallbacks.unwrap())
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64, context: impl std::fmt::Debug) {
    let agree = found == expected || (found - expected).abs() <= tolerance;
    assert!(agree, "found {found}, expected {expected} ± {tolerance}: {context:?}");
}

/// Returns the bits of each value, so that results can be compared exactly even where they are NaN.
pub fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Returns the place of a figure in a row of [`EXTREMES`].
pub fn column(name: &str) -> usize {
    EXTREMES.iter().position(|own| *own == name).unwrap()
}
