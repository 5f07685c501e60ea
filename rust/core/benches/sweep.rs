//! Micro-benchmarks of the sweep, and of the CPU's peak arithmetic rate to compare them with.
//!
//! Run them with `cargo bench -p oidg-core`. An item is one bus of one plan, or one vector
//! instruction.

use divan::counter::ItemsCount;
use divan::{Bencher, black_box};
use oidg_core::{
    BatchOptions, Bounds, Branch, Bus, FlowResult, MONITORED_PER_BUS, Method, Network, Plans,
    SimdLevel, Source,
};
use pulp::{Simd, WithSimd};

const BUSES: usize = 69;
const PLANS: usize = 512;

fn main() {
    divan::main();
}

/// Times `job` with random plans, on a trunk that has a lateral of five buses at every tenth bus.
fn with_plans(bencher: Bencher, count: usize, mut job: impl FnMut(Plans)) {
    let buses = [Bus { p_load_mw: 0.05, q_load_mvar: 0.03, ..Bus::default() }; BUSES];
    let parent = |bus: usize| if bus % 15 == 1 && bus > 1 { bus - 6 } else { bus - 1 };
    let branches: Vec<_> =
        (1..BUSES).map(|bus| Branch::line(parent(bus), bus, 1e-3, 7e-4)).collect();
    let source = Source { bus: 0, v_pu: 1.0, angle_deg: 0.0 };
    let network = Network::new(1.0, &buses, &branches, &[source]).expect("a tree");
    let mut rng = fastrand::Rng::with_seed(0);
    let bus: Vec<i64> = (0..3 * count).map(|_| rng.i64(1..BUSES as i64)).collect();
    let p_mw: Vec<f64> = bus.iter().map(|_| rng.f64()).collect();
    let q_mvar: Vec<f64> = p_mw.iter().map(|p| 0.75 * p * rng.f64()).collect();
    let plans = network.plans(count, &bus, &p_mw, &q_mvar).expect("valid plans");
    bencher.counter(ItemsCount::new(count * BUSES)).bench_local(|| job(plans));
}

fn levels() -> impl Iterator<Item = &'static str> {
    SimdLevel::available().map(SimdLevel::name)
}

fn at(level: &str) -> BatchOptions {
    let simd = SimdLevel::available().find(|simd| simd.name() == level).expect("a listed level");
    BatchOptions { threads: 1, simd }
}

#[divan::bench(args = levels())]
fn nose_batch(bencher: Bencher, level: &str) {
    let (options, mut results) = (at(level), [0.0; PLANS]);
    with_plans(bencher, PLANS, |plans| drop(plans.lambda_max_batch(1e-6, options, &mut results)));
}

#[divan::bench(args = levels())]
fn power_flow_batch(bencher: Bencher, level: &str) {
    let (options, mut results) = (at(level), [FlowResult::default(); PLANS]);
    let bounds = Bounds {
        lower: &[0.95; MONITORED_PER_BUS * BUSES],
        upper: &[5.0; MONITORED_PER_BUS * BUSES],
    };
    with_plans(bencher, PLANS, |plans| {
        drop(plans.flow_batch(&[1.0; PLANS], bounds, options, &mut results))
    });
}

#[divan::bench(args = [Method::Nose, Method::Bisection])]
fn one_plan(bencher: Bencher, method: Method) {
    with_plans(bencher, 1, |plan| drop(black_box(plan.lambda_max(method, 1e-6, &mut || true))));
}

#[divan::bench]
fn nose_gradient(bencher: Bencher) {
    with_plans(bencher, 1, |plan| drop(black_box(plan.nose_gradient())));
}

const CHAINS: usize = 12;
const ROUNDS: usize = 100_000;

/// Independent multiply-adds in registers, on the widest vectors.
struct MultiplyAdds;

impl WithSimd for MultiplyAdds {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let factor = simd.splat_f64s(black_box(0.5));
        let mut chains = black_box([factor; CHAINS]);
        for _ in 0..ROUNDS {
            for chain in &mut chains {
                *chain = simd.mul_add_e_f64s(*chain, factor, factor);
            }
        }
        simd.reduce_sum_f64s(black_box(chains)[0])
    }
}

#[divan::bench]
fn arithmetic_limit(bencher: Bencher) {
    let arch = pulp::Arch::new();
    bencher.counter(ItemsCount::new(CHAINS * ROUNDS)).bench(|| arch.dispatch(MultiplyAdds));
}
