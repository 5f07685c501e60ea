//! Bad input gets an error, never a panic.

use oidg_core::{Branch, Error, Method, Network, Source};

use crate::random::{Feeder, Plan, load};

fn feeder(bus_count: usize, ends: &[(usize, usize)]) -> Feeder {
    let branches = ends.iter().map(|&(from, to)| Branch::line(from, to, 0.01, 0.01)).collect();
    Feeder::of(vec![load(1.0, 0.5); bus_count], branches)
}

fn refusal(feeder: &Feeder) -> Error {
    Network::new(1.0, &feeder.buses, &feeder.branches, &feeder.sources).unwrap_err()
}

fn loop_of(feeder: &Feeder) -> (Vec<usize>, bool) {
    let Error::Loop { mut branches, joins_sources } = refusal(feeder) else { panic!("no loop") };
    branches.sort_unstable();
    (branches, joins_sources)
}

#[test]
fn a_loop_is_named_by_its_own_branches() {
    assert_eq!(
        loop_of(&feeder(5, &[(0, 1), (1, 2), (2, 3), (3, 1), (3, 4)])),
        (vec![1, 2, 3], false)
    );
    assert_eq!(loop_of(&feeder(2, &[(0, 1), (1, 0)])), (vec![0, 1], false));
    assert_eq!(loop_of(&feeder(2, &[(0, 1), (1, 1)])), (vec![1], false));
    let mut fed_twice = feeder(4, &[(0, 1), (1, 2), (1, 3)]);
    fed_twice.sources.push(Source { bus: 2, ..fed_twice.sources[0] });
    assert_eq!(loop_of(&fed_twice), (vec![0, 1], true));
}

#[test]
fn islands_and_unknown_buses() {
    assert_eq!(refusal(&feeder(4, &[(0, 1), (2, 3)])), Error::Island { buses: vec![2, 3] });
    assert_eq!(refusal(&feeder(2, &[(0, 7)])), Error::UnknownBus(7));
}

#[test]
fn malformed_plans() {
    let network = feeder(2, &[(0, 1)]).network();
    assert_eq!(network.plans(1, &[-1], &[1.0], &[0.0]).unwrap_err(), Error::UnknownBus(-1));
    assert!(network.plans(1, &[1], &[f64::NAN], &[0.0]).is_err());
    assert!(network.plans(2, &[1], &[1.0], &[0.0]).is_err());
    assert!(Plan::default().on(&network).lambda_max(Method::Nose, 0.0, &mut || true).is_err());
}

#[test]
fn stepping_stops_when_asked() {
    let network = feeder(2, &[(0, 1)]).network();
    let result = Plan::default().on(&network).lambda_max(Method::Step, 1e-6, &mut || false);
    assert_eq!(result, Err(Error::Interrupted));
}

#[test]
fn stepping_that_would_run_out_does_not_start() {
    let network = feeder(2, &[(0, 1)]).network();
    let mut no_increment = || panic!("it raised the load");
    let result = Plan::default().on(&network).lambda_max(Method::Step, 1e-12, &mut no_increment);
    assert!(matches!(result, Err(Error::TooManyIncrements(_))));
}
