//! λmax by continuation: follows the stable side of a PV curve in each lane, with one factorisation
//! for each move. `parabola` explains the moves and chooses them.

use pulp::Simd;

use super::parabola::{Path, StablePoint};
use super::phasors::{across, vectorised};
use super::system::{Stability, System, larger};
use super::tables::Pair;
use super::{Phasor, dot, magnitude};
use crate::lanes::Lanes;

const MOST_MOVES: usize = 400;

/// The vectors of a point: its voltages V, then V + c, the tangent w and the curvature h.
type Vectors<S> = [Vec<Lanes<S>>; 4];

/// The working memory of a continuation.
pub(super) struct Tracer<S: Simd> {
    /// The vectors of the present point, of which V is still in the system.
    here: Vectors<S>,
    /// The vectors of each lane's last stable point.
    last: Vectors<S>,
    /// By inverter, the same four for its position at each lane's last stable point.
    on_curves: Vec<[Lanes<S>; 4]>,
}

impl<S: Simd> Tracer<S> {
    pub fn new(system: &System<S>) -> Self {
        let vectors = || std::array::from_fn(|_| system.state.v.clone());
        Self { here: vectors(), last: vectors(), on_curves: Vec::new() }
    }

    /// The tangent w that `survey` has last found.
    pub fn tangent(&self) -> &[Lanes<S>] {
        &self.here[2]
    }

    /// Moves each lane of a system along its path, until all paths have ended or the moves have run
    /// out. There is one path for each lane.
    pub fn trace(&mut self, system: &mut System<S>, paths: &mut [Path], tol: f64) {
        for _ in 0..MOST_MOVES {
            let (points, mut is_rejected) = (self.survey(system), system.load_factor);
            for (lane, (path, (point, stability))) in paths.iter_mut().zip(points).enumerate() {
                let is_kept = path.end.is_some() || path.arrive(point, stability, tol);
                is_rejected.set(lane, f64::from(!is_kept));
            }
            if paths.iter().all(|path| path.end.is_some()) {
                return;
            }
            let mut factors = [is_rejected; 3];
            for (lane, path) in paths.iter().enumerate() {
                let (lambda, own) = path.next_move();
                system.load_factor.set(lane, lambda);
                factors.iter_mut().zip(own).for_each(|(factor, own)| factor.set(lane, own));
            }
            self.keep_inverters(system, is_rejected);
            self.make_move(system, is_rejected, factors);
            self.move_inverters(system, factors);
        }
    }

    /// Factorises at the present point, and returns what each lane finds there.
    pub fn survey(&mut self, system: &mut System<S>) -> Vec<(StablePoint, Stability)> {
        system.linearise();
        let signs = system.factorise();
        let [_, corrected, w, h] = &mut self.here;
        system.next_voltages(corrected);
        system.tangent(w);
        system.curvature(w, h);
        let (weakest, mut alpha) = (self.weakest_connections(system), system.load_factor);
        let mut points = Vec::with_capacity(Lanes::<S>::COUNT);
        for (lane, lowest) in system.lowest_loads().into_iter().enumerate() {
            let connection = system.connections.get(weakest.get(lane) as usize);
            let (nodes, u) = connection
                .map_or(([system.circuit.ground(); 2], Phasor::ONE), |each| {
                    (each.demand.nodes, each.u.get(lane))
                });
            let [corrected, w, h] = [1, 2, 3].map(|k| across(&self.here[k], nodes).get(lane));
            let direction =
                if connection.is_some() { w / (magnitude(w) * magnitude(u)) } else { w };
            let [by_c, g, g_slope] = [corrected - u, w, h].map(|term| dot(direction, term));
            alpha.set(lane, -by_c / g);
            let point = StablePoint {
                lambda: system.load_factor.get(lane),
                alpha: -by_c / g,
                weakest: (nodes, direction),
                g,
                g_slope,
                off_curve: 0.0,
                dv_per_t: 0.0,
                lowest,
            };
            points.push((point, system.stability(signs, lane)));
        }
        let [off_curve, dv_per_t] = self.largest_changes(system, alpha);
        for (lane, (point, _)) in points.iter_mut().enumerate() {
            (point.off_curve, point.dv_per_t) = (off_curve.get(lane), dv_per_t.get(lane));
        }
        points
    }

    /// The number of each lane's weakest connection. It is infinite if no voltage moves.
    fn weakest_connections(&self, system: &System<S>) -> Lanes<S> {
        let [_, _, w, h] = &self.here;
        vectorised(
            system.simd,
            #[inline(always)]
            || {
                let mut most = Lanes::splat(system.simd, 0.0);
                let mut weakest = most.like(f64::INFINITY);
                for (number, each) in system.connections.iter().enumerate() {
                    let (nodes, per_rho) = (each.demand.nodes, each.per_rho);
                    let weakness = across(w, nodes).norm_sqr() * across(h, nodes).norm_sqr();
                    let weakness = weakness * per_rho * per_rho;
                    weakest = weakness.if_above(most, most.like(number as f64), weakest);
                    most = weakness.max(most);
                }
                weakest
            },
        )
    }

    /// The largest relative change of any connection's voltage: by c + α·w, and by w.
    fn largest_changes(&self, system: &System<S>, alpha: Lanes<S>) -> [Lanes<S>; 2] {
        let [_, corrected, w, _] = &self.here;
        vectorised(
            system.simd,
            #[inline(always)]
            || {
                let (mut by_c, mut by_w) = (alpha.like(0.0), alpha.like(0.0));
                for each in &system.connections {
                    let along = across(w, each.demand.nodes);
                    let correction = across(corrected, each.demand.nodes) - each.u + along * alpha;
                    by_c = larger(by_c, correction.norm_sqr() * each.per_rho);
                    by_w = larger(by_w, along.norm_sqr() * each.per_rho);
                }
                [by_c.sqrt(), by_w.sqrt()]
            },
        )
    }

    /// Keeps the inverters' positions and their derivatives, in the lanes that are not rejected.
    fn keep_inverters(&mut self, system: &System<S>, is_rejected: Lanes<S>) {
        let ([_, corrected, w, h], v) = (&self.here, &system.state.v);
        self.on_curves.resize(system.inverters.len(), [is_rejected; 4]);
        vectorised(
            system.simd,
            #[inline(always)]
            || {
                for (number, each) in system.inverters.iter().enumerate() {
                    let present = [
                        system.state.on_curves[number],
                        system.wanted_position(number, corrected),
                        each.gain * each.along_tangent(v, w),
                        each.gain * (each.along_tangent(v, h) + each.second_derivative(v, w)),
                    ];
                    for (kept, present) in self.on_curves[number].iter_mut().zip(present) {
                        *kept = is_rejected.if_above(present.like(0.0), *kept, present);
                    }
                }
            },
        );
    }

    /// Puts the inverters where the move has taken them. With a curve, that follows from the
    /// voltage. The Q that holds a voltage is predicted as the voltages are.
    fn move_inverters(&self, system: &mut System<S>, [by_c, by_w, by_h]: [Lanes<S>; 3]) {
        let System { simd, inverters, state, .. } = system;
        vectorised(
            *simd,
            #[inline(always)]
            || {
                for (number, each) in inverters.iter().enumerate() {
                    let [from, corrected, w, h] = self.on_curves[number];
                    let predicted = from + by_c * (corrected - from) + by_w * w + by_h * h;
                    state.on_curves[number] = match each.control.settings.holds {
                        Some(_) => each.control.moved(from, predicted),
                        None => each.control.clamped(each.sensed_pu(&state.v)),
                    };
                }
            },
        );
    }

    /// Keeps the present point in the lanes where it is not rejected, and moves on from the points
    /// that are kept, with these factors on c, w and h.
    fn make_move(&mut self, system: &mut System<S>, is_rejected: Lanes<S>, factors: [Lanes<S>; 3]) {
        std::mem::swap(&mut self.here[0], &mut system.state.v);
        std::mem::swap(&mut self.here, &mut self.last);
        vectorised(
            system.simd,
            #[inline(always)]
            || {
                if is_rejected.sum() > 0.0 {
                    for (kept, earlier) in self.last.iter_mut().zip(&self.here) {
                        for (kept, &earlier) in kept.iter_mut().zip(earlier) {
                            *kept = is_rejected.if_above(earlier.like(0.0), earlier, *kept);
                        }
                    }
                }
                let ([v, corrected, w, h], [by_c, by_w, by_h]) = (&self.last, factors);
                let terms = v.iter().zip(corrected).zip(w.iter().zip(h));
                for (next, ((&v, &corrected), (&w, &h))) in system.state.v.iter_mut().zip(terms) {
                    *next = by_h.mul_add(h, by_w.mul_add(w, by_c.mul_add(corrected - v, v)));
                }
            },
        );
    }
}

impl<S: Simd> System<'_, S> {
    /// Returns each lane's [`super::Collapse::lowest`]. It must follow `linearise`.
    pub(super) fn lowest_loads(&self) -> Vec<Option<(f64, Pair)>> {
        let (most, lowest) = vectorised(
            self.simd,
            #[inline(always)]
            || {
                let mut most = Lanes::splat(self.simd, 0.0);
                let mut lowest = most.like(f64::INFINITY);
                for (number, each) in self.connections.iter().enumerate() {
                    let rated_pu = each.demand.load_rated_pu.unwrap_or(0.0);
                    let inverse_square = each.per_rho * most.like(rated_pu * rated_pu);
                    lowest = inverse_square.if_above(most, most.like(number as f64), lowest);
                    most = inverse_square.max(most);
                }
                (most, lowest)
            },
        );
        let of_lane = |lane: usize| {
            let connection = self.connections.get(lowest.get(lane) as usize)?;
            Some((1.0 / most.get(lane).sqrt(), connection.demand.nodes))
        };
        (0..Lanes::<S>::COUNT).map(of_lane).collect()
    }
}
