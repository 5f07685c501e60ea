//! The limit check: how far a solution is beyond the bounds on its voltages and flows.
//!
//! Every solver hands its readings to this module, so the rule is written only here:
//!
//! ```text
//! under_pu = max over voltages of  min(v_min, v₀ − δv) − v
//! over_pu  = max over voltages of  v − max(v_max, v₀ + δv)
//! overload = max over branches of  u / max(1, u₀ + δu) − 1
//! ```
//!
//! Here v is a voltage in pu, and u is a branch's loading: the largest of its flows, each divided
//! by its own bound. A violation is positive beyond a bound and negative within it. v₀ and u₀ are
//! the same readings without the plan, and δv and δu are the [`Tolerances`]. They move out any
//! bound that the feeder already violates or nearly does, so that a plan is blamed only for what it
//! makes worse. They are optional, and a NaN among them moves nothing. A power flow without a
//! solution has [`NO_SOLUTION`] for every figure.
//!
//! The code is generic over SIMD lanes. A solver of one case at a time uses one lane, [`pulp::Scalar`].

use pulp::Simd;

use crate::error::require;
use crate::lanes::Lanes;
use crate::monitored::{BusReadings, MONITORED_PER_BUS};
use crate::{Error, Network, Tolerances};

/// What stands for every figure of a power flow that has no solution.
pub(crate) const NO_SOLUTION: f64 = f64::NAN;

/// The figures that summarise one power flow, in the order of a row of results. All are NaN if it
/// has no solution.
///
/// - `p_loss_mw` is the I²R of the closed branches. `series_loss_mw` adds that of the branches that
///   are open at one end, and `total_loss_mw` also adds what the branches' shunts lose.
/// - `max_loading` is the largest flow divided by its rating.
/// - `under_pu`, `over_pu` and `overload` are the worst violations of the lower voltage bounds, the
///   upper voltage bounds and the flow bounds. `overload` is a fraction of the bound. Each is
///   negative if all of its bounds hold.
/// - `v_change_pu` is the largest change of a voltage if the plan's units trip, and `v_change_at`
///   is the number of that voltage. Both are 0 unless [`Limits::with_trip`] asks for them.
/// - `export_mw` is the most power that flows back into any one source.
/// - `hunting_controls` is the number of regulators and capacitors that do not settle.
/// - `extra_load_mw` is what the loads draw beyond their power at their rated voltage.
/// - `control_route` is a number that stands for the moves by which the controls settled. It is
///   the same for two flows with the same moves, and 0 if nothing moved.
pub const EXTREMES: [&str; 15] = [
    "p_loss_mw",
    "series_loss_mw",
    "total_loss_mw",
    "v_min_pu",
    "v_max_pu",
    "max_loading",
    "under_pu",
    "over_pu",
    "overload",
    "v_change_pu",
    "v_change_at",
    "export_mw",
    "hunting_controls",
    "extra_load_mw",
    "control_route",
];

/// The lower and the upper bound of each monitored quantity, in pu or MVA. An infinite bound is no
/// bound, and the lower bounds of flows are ignored.
#[derive(Debug, Clone, Copy)]
pub struct Bounds<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// All that a solution is compared with to give its [`EXTREMES`].
#[derive(Debug, Clone, Copy)]
pub struct Limits<'a> {
    pub bounds: Bounds<'a>,
    /// For each monitored quantity, the flow in MVA at which `max_loading` would be 1.
    pub ratings: &'a [f64],
    /// If given, each time step is also solved without the plan, at a load factor of 1. Each bound
    /// then moves out to that reading plus its tolerance, where that is wider.
    pub excuse: Option<Tolerances<'a>>,
    /// Whether each run is also solved without its units and with the controls held, as they are
    /// just after the units trip.
    pub with_trip: bool,
}

impl Limits<'_> {
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.excuse.as_ref().map_or(Ok(()), Tolerances::check)
    }
}

/// The bounds at one bus of a balanced network.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BusBounds {
    /// The lowest and the highest voltage.
    pub v_pu: [f64; 2],
    pub flows: FlowBounds,
}

impl Bounds<'_> {
    /// Regroups by bus the bounds of a balanced network, which are in the order of
    /// [`crate::monitored`].
    pub(crate) fn by_bus(&self, network: &Network) -> Result<Vec<BusBounds>, Error> {
        let n = network.bus_count();
        let fits = [self.lower.len(), self.upper.len()] == [MONITORED_PER_BUS * n; 2];
        require(fits, "give two bounds for each monitored quantity")?;
        let at = |bus: usize| BusBounds {
            v_pu: [self.lower[bus], self.upper[bus]],
            flows: FlowBounds::at_bus(self.upper, n, bus),
        };
        Ok((0..n).map(at).collect())
    }
}

/// The bounds on the four flows of a balanced branch, in the order of [`BusReadings::flows`].
/// They are kept as 1/bound², so that a check needs neither a division nor a square root.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FlowBounds([f64; 4]);

impl FlowBounds {
    pub fn new(mva: [f64; 4]) -> Self {
        Self(mva.map(flow_weight))
    }

    /// Picks the bounds of the branch that feeds `bus` from those of all monitored quantities.
    pub fn at_bus(all_mva: &[f64], bus_count: usize, bus: usize) -> Self {
        Self::new([1, 2, 3, 4].map(|block| all_mva[block * bus_count + bus]))
    }

    /// The same bounds for a branch that is fed from its other end.
    pub fn reversed(self) -> Self {
        let [a, b, c, d] = self.0;
        Self([b, a, d, c])
    }

    /// Returns the square of the branch's loading.
    #[inline(always)]
    pub fn squared_loading<S: Simd>(self, read: &BusReadings<S>) -> Lanes<S> {
        let ([a, b, c, d], like, weights) = (read.flows, read.v_pu, self.0);
        let powers = (a * like.like(weights[0])).max(b * like.like(weights[1]));
        powers.max((c * like.like(weights[2])).max(d * like.like(weights[3])))
    }

    /// Returns the square of the most MVA that the branch may carry, by the tighter of its two
    /// ends, when its squared voltage in pu is `v·v_scale`.
    #[inline(always)]
    pub fn squared_mva_at<S: Simd>(self, v: Lanes<S>, v_scale: f64) -> Lanes<S> {
        let [a, b, c, d] = self.0;
        v.like(1.0 / a.max(b)).min(v * v.like(v_scale / c.max(d)))
    }
}

/// Returns the weight 1/bound² that turns the square of a flow into the square of its loading.
pub(crate) fn flow_weight(bound_mva: f64) -> f64 {
    bound_mva.powi(-2)
}

/// A reading without the plan, and how far the plan may take it beyond that.
#[derive(Clone, Copy)]
pub(crate) struct Excuse<S: Simd> {
    pub before: Lanes<S>,
    pub tolerance: Lanes<S>,
}

impl<S: Simd> Excuse<S> {
    /// Returns a lower and an upper bound, each moved out as far as this excuses.
    #[inline(always)]
    pub fn widened(self, [lower, upper]: [Lanes<S>; 2]) -> [Lanes<S>; 2] {
        // `min` and `max` return their argument where `self` is NaN.
        [(self.before - self.tolerance).min(lower), (self.before + self.tolerance).max(upper)]
    }
}

/// Which lanes have a solution: 1 in those that do, and 0 in the rest.
#[derive(Clone, Copy)]
pub(crate) struct Solved<S: Simd>(pub Lanes<S>);

impl<S: Simd> Solved<S> {
    /// Returns `value` in the lanes that have a solution, and [`NO_SOLUTION`] in the rest.
    #[inline(always)]
    pub fn mask(self, value: Lanes<S>) -> Lanes<S> {
        self.0.if_above(value.like(0.0), value, value.like(NO_SOLUTION))
    }
}

/// The worst violation of each kind, among the readings that have been added so far.
///
/// `SQUARED` says that loadings are given as their squares. The batch solvers have the squares
/// of their flows at hand, and so take one square root for a network instead of several for a bus.
#[derive(Clone, Copy)]
pub(crate) struct LimitCheck<S: Simd, const SQUARED: bool> {
    pub under_pu: Lanes<S>,
    pub over_pu: Lanes<S>,
    loading: Lanes<S>,
}

impl<S: Simd, const SQUARED: bool> LimitCheck<S, SQUARED> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        let none = Lanes::splat(simd, f64::NEG_INFINITY);
        Self { under_pu: none, over_pu: none, loading: Lanes::splat(simd, 0.0) }
    }

    /// Checks a voltage against its lower and upper bound.
    #[inline(always)]
    pub fn add_voltage(&mut self, v_pu: Lanes<S>, bounds: [f64; 2], excuse: Option<Excuse<S>>) {
        let (mut lower, mut upper) = (v_pu.like(bounds[0]), v_pu.like(bounds[1]));
        if let Some(excuse) = excuse {
            [lower, upper] = excuse.widened([lower, upper]);
        }
        self.under_pu = (lower - v_pu).max(self.under_pu);
        self.over_pu = (v_pu - upper).max(self.over_pu);
    }

    /// Checks a branch's loading, whose bound is 1. The loading in `excuse` is not a square.
    #[inline(always)]
    pub fn add_loading(&mut self, mut loading: Lanes<S>, excuse: Option<Excuse<S>>) {
        if let Some(excuse) = excuse {
            let [_, allowed] = excuse.widened([loading.like(0.0), loading.like(1.0)]);
            loading = loading / if SQUARED { allowed * allowed } else { allowed };
        }
        self.loading = loading.max(self.loading);
    }

    /// How far the worst flow is above its bound, as a fraction of that bound.
    #[inline(always)]
    pub fn overload(&self) -> Lanes<S> {
        Self::unsquared(self.loading) - self.loading.like(1.0)
    }

    /// The worst violation of the limits that more load makes worse: undervoltage and overload.
    #[inline(always)]
    pub fn worst_of_load(&self) -> Lanes<S> {
        self.under_pu.max(self.overload())
    }

    /// The worst violation of any kind.
    #[inline(always)]
    pub fn worst(&self) -> Lanes<S> {
        self.over_pu.max(self.worst_of_load())
    }

    #[inline(always)]
    fn unsquared(loading: Lanes<S>) -> Lanes<S> {
        if SQUARED { loading.sqrt() } else { loading }
    }
}

/// A [`LimitCheck`] that also keeps the extreme readings, to give a row of [`EXTREMES`].
pub(crate) struct Extremes<S: Simd, const SQUARED: bool> {
    check: LimitCheck<S, SQUARED>,
    v_min_pu: Lanes<S>,
    v_max_pu: Lanes<S>,
    v_change_pu: Lanes<S>,
    v_change_at: Lanes<S>,
    rated_loading: Lanes<S>,
}

impl<S: Simd, const SQUARED: bool> Extremes<S, SQUARED> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self {
            check: LimitCheck::new(simd),
            v_min_pu: zero.like(f64::INFINITY),
            v_max_pu: zero,
            v_change_pu: zero,
            v_change_at: zero,
            rated_loading: zero,
        }
    }

    /// As [`LimitCheck::add_voltage`].
    #[inline(always)]
    pub fn add_voltage(&mut self, v_pu: Lanes<S>, bounds: [f64; 2], excuse: Option<Excuse<S>>) {
        self.check.add_voltage(v_pu, bounds, excuse);
        (self.v_min_pu, self.v_max_pu) = (self.v_min_pu.min(v_pu), self.v_max_pu.max(v_pu));
    }

    /// Takes the change of the voltage with this number when the units trip. Where there is no
    /// solution after the trip, every change is NaN, and so is `v_change_pu`.
    #[inline(always)]
    pub fn add_voltage_change(&mut self, number: usize, change_pu: Lanes<S>) {
        let (size, number) = (change_pu.abs(), change_pu.like(number as f64));
        self.v_change_at = size.if_above(self.v_change_pu, number, self.v_change_at);
        self.v_change_pu = self.v_change_pu.max(size);
    }

    /// As [`LimitCheck::add_loading`]. `rated` is the loading by the ratings, not by the bounds.
    #[inline(always)]
    pub fn add_loading(&mut self, loading: Lanes<S>, rated: Lanes<S>, excuse: Option<Excuse<S>>) {
        self.check.add_loading(loading, excuse);
        self.rated_loading = rated.max(self.rated_loading);
    }

    /// Returns the [`EXTREMES`], given those that are not readings.
    #[inline(always)]
    pub fn row(
        &self,
        losses_mw: [Lanes<S>; 3],
        export_mw: Lanes<S>,
        [hunting_controls, extra_load_mw, control_route]: [Lanes<S>; 3],
    ) -> [Lanes<S>; EXTREMES.len()] {
        let [p_loss_mw, series_loss_mw, total_loss_mw] = losses_mw;
        [
            p_loss_mw,
            series_loss_mw,
            total_loss_mw,
            self.v_min_pu,
            self.v_max_pu,
            LimitCheck::<S, SQUARED>::unsquared(self.rated_loading),
            self.check.under_pu,
            self.check.over_pu,
            self.check.overload(),
            self.v_change_pu,
            self.v_change_at,
            export_mw,
            hunting_controls,
            extra_load_mw,
            control_route,
        ]
    }
}
