//! Builds the tables of circuits for the nodal solver.

use fastrand::Rng;
use num_complex::Complex64;
use oidg_core::nodal::{
    Admittance, Capacitor, Circuit, CircuitTables, Element, LoadConnection, Measured, NodalBus,
    Pair, Pick, Regulator, Setting, Unit,
};
use oidg_core::{Branch, Bus, Topology};

use crate::closed_forms::two_buses;
use crate::random::{Feeder, Plan, between, load};

pub const Z: Complex64 = Complex64::new(0.05, 0.1);
pub const S: Complex64 = Complex64::new(1.0, 0.5);
pub const TAP_STEP: f64 = 0.00625;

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

pub fn units(plan: &Plan) -> Vec<Unit<'static>> {
    let unit = |k: usize| Unit::plain(plan.bus[k] as usize, plan.p_mw[k], plan.q_mvar[k]);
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

/// The entries of a branch that couple conductor `i` to conductor `j`, given the first node of each
/// end.
pub fn series(
    branch: usize,
    [a, b]: [usize; 2],
    [i, j]: [usize; 2],
    y: Complex64,
) -> [Admittance; 4] {
    [(a, a, y), (b, b, y), (a, b, -y), (b, a, -y)]
        .map(|(row, column, y)| entry(Element::Branch(branch), row + i, column + j, y))
}

/// A random line with coupled phases.
fn line(branch: usize, ends: [usize; 2], phases: usize, rng: &mut Rng) -> Vec<Admittance> {
    let own = Complex64::new(between(rng, 8.0, 20.0), -25.0);
    // The mutual admittances must add up to less than a phase's own.
    let mutual = own * if phases > 3 { -0.1 } else { -0.2 };
    let pairs = (0..phases).flat_map(|i| (0..phases).map(move |j| [i, j]));
    pairs
        .flat_map(|[i, j]| series(branch, ends, [i, j], if i == j { own } else { mutual }))
        .collect()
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
            unit_rated_pu: 1.0,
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
    with_conductors(rng, [1, 2, 3, 3, 3])
}

/// The same with lines of five or six coupled phases, and so with five to seven nodes at a bus.
pub fn double_circuit(rng: &mut Rng) -> CircuitTables {
    with_conductors(rng, [5, 6, 6, 6, 6])
}

/// Each line has one of `choices` phases, but no more than its parent. The source has the last.
fn with_conductors(rng: &mut Rng, choices: [usize; 5]) -> CircuitTables {
    let most = choices[4];
    let n = rng.usize(3..14);
    // The parent, the first node, the number of phases and the number of nodes of each bus.
    let (mut layout, mut ground) = (vec![(None, 0, most, most)], most);
    for bus in 1..n {
        let parent = rng.usize(..bus);
        let phases = rng.choice(choices).unwrap().min(layout[parent].2);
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
            powers: [0.3, 0.15, 0.1, 0.02].map(|size| between(rng, 0.2, 1.0) * size),
            impedance: [0.0; 2],
            unit_connections: to_ground,
            unit_rated_pu: 1.0,
        });
        let Some(parent) = parent else { continue };
        tables.admittances.extend(line(bus, [first, layout[parent].1], phases, rng));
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
pub fn random_units(tables: &CircuitTables, rng: &mut Rng) -> Vec<Unit<'static>> {
    let mut unit = || {
        Unit::plain(
            rng.usize(1..tables.buses.len()),
            between(rng, 0.0, 0.3),
            between(rng, -0.1, 0.1),
        )
    };
    vec![unit(), unit()]
}

/// Adds lines between random buses. They may run beside another line, or end at the source.
pub fn add_loops(tables: &mut CircuitTables, rng: &mut Rng) {
    let n = tables.buses.len();
    for branch in n..n + rng.usize(1..6) {
        let from = rng.usize(..n);
        let ends =
            [from, (from + rng.usize(1..n)) % n].map(|bus| &tables.buses[bus].unit_connections);
        let phases = ends[0].len().min(ends[1].len());
        tables.admittances.extend(line(branch, ends.map(|pairs| pairs[0][0]), phases, rng));
    }
}

/// The load `S` behind the impedance `Z`, on three phases.
pub fn one_load(is_delta: bool, exponent: f64) -> Circuit {
    let mut tables = balanced(&two_buses(Z.re, Z.im, load(S.re, S.im)), 3);
    let (others, rated_pu) = if is_delta { ([4, 5, 3], 3.0_f64.sqrt()) } else { ([6; 3], 1.0) };
    tables.connections =
        (0..3).map(|k| connection([3 + k, others[k]], 1.0 / 3.0, exponent, rated_pu)).collect();
    Circuit::new(tables).unwrap()
}

/// A source, a transformer with this tap on the side of bus 1, and a line to a load at bus 2.
pub fn tapped_feeder(tap: f64) -> Feeder {
    let transformer = Branch { tap, ..Branch::line(1, 0, 0.002, 0.01) };
    let buses = vec![Bus::default(), Bus::default(), load(0.5, 0.2)];
    Feeder::of(buses, vec![transformer, Branch::line(1, 2, Z.re, Z.im)])
}

/// Makes the branch that feeds a bus the transformer of a regulator, which holds that bus at 1 pu.
fn add_regulator(tables: &mut CircuitTables, bus: usize) -> &mut Regulator {
    let (number, nodes) = (tables.regulators.len(), tables.buses[bus].unit_connections[0]);
    for entry in tables.admittances.iter_mut().filter(|e| e.element == Element::Branch(bus)) {
        entry.regulator = Some(number);
    }
    tables.regulators.push(Regulator {
        tapped_bus: bus,
        sensed: nodes,
        winding: nodes,
        phases: Vec::new(),
        pick: Pick::Highest,
        forward: Setting { set_pu: 1.0, band_pu: 0.016, ..Setting::default() },
        reverse: None,
        limit_pu: f64::INFINITY,
        tap: 1.0,
        taps: [0.9, 1.1, TAP_STEP],
        tap_per_pu: 1.0,
        most_tap_steps: 16.0,
        delay_s: 15.0,
    });
    &mut tables.regulators[number]
}

/// The tapped feeder with a regulator, which holds bus 2 at 1 pu by compensating for the line's
/// drop.
pub fn regulated(change: impl Fn(&mut Regulator)) -> CircuitTables {
    let mut tables = balanced(&tapped_feeder(1.0), 1);
    let regulator = add_regulator(&mut tables, 1);
    regulator.forward.compensation = Z;
    change(regulator);
    tables
}

/// An open bank of equal steps, each of `step_mvar` over all its phases, switched by their voltage.
pub fn bank(phases: &[Pair], steps: usize, step_mvar: f64) -> Capacitor {
    let closed = |count: usize| {
        let y = Complex64::new(0.0, count as f64 * step_mvar / phases.len() as f64);
        phases.iter().map(|&[node, _]| entry(Element::Shunt, node, node, y)).collect()
    };
    Capacitor {
        admittances: (0..=steps).map(closed).collect(),
        closed_steps: 0,
        acts: true,
        measured: Measured::Voltage,
        on: 1.0,
        off: 1.04,
        least_mvar: [0.0; 2],
        override_pu: [0.0, f64::INFINITY],
        voltages: phases.to_vec(),
        voltage_pick: Pick::Mean,
        currents: Vec::new(),
        current_pick: Pick::Mean,
        on_delay_s: 15.0,
        off_delay_s: 15.0,
        dead_time_s: 0.0,
    }
}

/// Adds two regulators, which may be in series, and a switched capacitor to a random circuit.
pub fn add_controls(tables: &mut CircuitTables, rng: &mut Rng) {
    let n = tables.buses.len();
    for bus in [1, rng.usize(2..n)] {
        let regulator = add_regulator(tables, bus);
        regulator.forward.set_pu = between(rng, 0.98, 1.04);
        regulator.delay_s = rng.choice([10.0, 15.0, 30.0]).unwrap();
    }
    let capacitor = bank(&tables.buses[rng.usize(1..n)].unit_connections, 2, 0.1);
    tables.capacitors.push(Capacitor { on: 1.01, ..capacitor });
}
