//! Builds the tables of circuits for the nodal solver.

use fastrand::Rng;
use num_complex::Complex64;
use oidg_core::Topology;
use oidg_core::nodal::{Admittance, CircuitTables, Element, LoadConnection, NodalBus, Pair, Unit};

use crate::random::{Feeder, Plan, between};

/// A connection with the same fraction and the same exponent for P and Q.
pub fn connection(nodes: Pair, fraction: f64, exponent: f64, rated_pu: f64) -> LoadConnection {
    LoadConnection {
        nodes,
        is_load: true,
        fractions: [fraction; 2],
        exponents: [exponent; 2],
        rated_pu,
    }
}

pub fn units(plan: &Plan) -> Vec<Unit> {
    let unit =
        |k: usize| Unit { bus: plan.bus[k] as usize, p_mw: plan.p_mw[k], q_mvar: plan.q_mvar[k] };
    (0..plan.bus.len()).map(unit).collect()
}

/// A random feeder whose branches all have an impedance, so that they have an admittance too.
pub fn without_couplers(rng: &mut Rng) -> Feeder {
    let mut feeder = Feeder::with_everything(rng);
    feeder.branches.iter_mut().for_each(|branch| branch.x_pu = branch.x_pu.max(1e-4));
    feeder
}

fn phasor(v_pu: f64, angle_deg: f64, phase: usize) -> Complex64 {
    Complex64::from_polar(v_pu, (angle_deg - 120.0 * phase as f64).to_radians())
}

pub fn entry(element: Element, row: usize, column: usize, value: Complex64) -> Admittance {
    Admittance { element, regulator: None, row, column, value }
}

/// A balanced feeder as a circuit of one or three uncoupled phases, with constant-power wye loads.
pub fn balanced(feeder: &Feeder, phases: usize) -> CircuitTables {
    let (n, per_phase) = (feeder.buses.len(), 1.0 / phases as f64);
    let topology = Topology::find(n, &feeder.branches, &feeder.sources).unwrap();
    let ground = n * phases;
    let mut tables = CircuitTables {
        order: topology.depth_first.clone(),
        held: vec![Complex64::ZERO; ground],
        loss_offsets: vec![[0.0; 3]; ground],
        monitored_voltages: (0..ground).map(|node| ([node, ground], 1.0)).collect(),
        phases: phases as f64,
        ..CircuitTables::default()
    };
    for (bus, own) in feeder.buses.iter().enumerate() {
        let link = topology.link[bus];
        tables.buses.push(NodalBus {
            node_count: phases,
            parent: link.map(|link| link.parent),
            powers: [own.p_load_mw, own.q_load_mvar, own.p_gen_mw, own.q_gen_mvar],
            impedance: [0.0; 2],
            unit_connections: (0..phases).map(|phase| [bus * phases + phase, ground]).collect(),
        });
        for phase in 0..phases {
            let node = bus * phases + phase;
            let load = connection([node, ground], per_phase, 0.0, 1.0);
            tables.connections.extend([load, LoadConnection { is_load: false, ..load }]);
            let shunt = Complex64::new(own.g_shunt_mw, own.b_shunt_mvar);
            tables.admittances.push(entry(Element::Shunt, node, node, per_phase * shunt));
            for source in feeder.sources.iter().filter(|source| source.bus == bus) {
                tables.held[node] = phasor(source.v_pu, source.angle_deg, phase);
            }
            let Some(link) = link else { continue };
            // MATPOWER's branch model, on a base of 1 MVA.
            let branch = feeder.branches[link.branch];
            let series = Complex64::new(branch.r_pu, branch.x_pu).inv();
            let own = series + 0.5 * Complex64::new(branch.g_pu, branch.b_pu);
            let ratio = phasor(branch.tap, branch.shift_deg, 0);
            let [from, to] = [branch.from, branch.to].map(|end| end * phases + phase);
            for (row, column, value) in [
                (from, from, own / ratio.norm_sqr()),
                (from, to, -series / ratio.conj()),
                (to, from, -series / ratio),
                (to, to, own),
            ] {
                tables.admittances.push(entry(
                    Element::Branch(bus),
                    row,
                    column,
                    per_phase * value,
                ));
            }
        }
    }
    tables
}

/// A circuit with coupled lines of one to three phases, neutrals that are grounded through an
/// impedance, and unequal wye and delta loads of every load model.
pub fn unbalanced(rng: &mut Rng) -> CircuitTables {
    let n = rng.usize(3..14);
    // The parent, the first node, the number of phases and the number of nodes of each bus.
    let (mut layout, mut ground) = (vec![(None, 0, 3, 3)], 3);
    for bus in 1..n {
        let parent = rng.usize(..bus);
        let phases = rng.choice([1, 2, 3, 3, 3]).unwrap().min(layout[parent].2);
        layout.push((Some(parent), ground, phases, phases + usize::from(rng.f64() < 0.3)));
        ground += layout[bus].3;
    }
    let mut tables = CircuitTables {
        order: (0..n).collect(),
        held: (0..ground).map(|node| phasor(1.02, 0.0, node)).collect(),
        loss_offsets: (0..ground).map(|_| [0.0, 1e-3 * rng.f64(), 1e-2 * rng.f64()]).collect(),
        phases: 3.0,
        ..CircuitTables::default()
    };
    for (bus, &(parent, first, phases, node_count)) in layout.iter().enumerate() {
        let to_ground: Vec<Pair> = (first..first + phases).map(|node| [node, ground]).collect();
        tables.monitored_voltages.extend(to_ground.iter().map(|&pair| (pair, 1.0)));
        tables.buses.push(NodalBus {
            node_count,
            parent,
            powers: [0.3, 0.15, 0.1, 0.02].map(|most| between(rng, 0.2, 1.0) * most),
            impedance: [0.0; 2],
            unit_connections: to_ground,
        });
        let Some(parent) = parent else { continue };
        let (above, y) = (layout[parent].1, Complex64::new(between(rng, 8.0, 20.0), -25.0));
        for (i, j) in (0..phases).flat_map(|i| (0..phases).map(move |j| (i, j))) {
            let y = if i == j { y } else { -0.2 * y };
            for (row, column, y) in
                [(first, first, y), (above, above, y), (first, above, -y), (above, first, -y)]
            {
                tables.admittances.push(entry(Element::Branch(bus), row + i, column + j, y));
            }
        }
        let neutral = if node_count > phases { first + phases } else { ground };
        if neutral != ground {
            tables.admittances.push(entry(
                Element::Shunt,
                neutral,
                neutral,
                Complex64::new(20.0, -5.0),
            ));
        }
        for phase in 0..phases {
            let is_delta = phases > 1 && rng.bool();
            let other = if is_delta { first + (phase + 1) % phases } else { neutral };
            tables.connections.push(LoadConnection {
                nodes: [first + phase, other],
                is_load: phase == 0 || rng.f64() < 0.8,
                fractions: [(); 2].map(|()| between(rng, 0.1, 0.6)),
                exponents: [(); 2].map(|()| rng.choice([0.0, 0.0, 1.0, 2.0, 0.7]).unwrap()),
                rated_pu: between(rng, 0.95, 1.05) * if is_delta { 3.0_f64.sqrt() } else { 1.0 },
            });
        }
    }
    tables
}

/// Two units at random buses other than the source.
pub fn random_units(tables: &CircuitTables, rng: &mut Rng) -> Vec<Unit> {
    let mut unit = || Unit {
        bus: rng.usize(1..tables.buses.len()),
        p_mw: between(rng, 0.0, 0.3),
        q_mvar: between(rng, -0.1, 0.1),
    };
    vec![unit(), unit()]
}
