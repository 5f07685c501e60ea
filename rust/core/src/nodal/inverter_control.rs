//! An inverter's control, as straight pieces along one axis x, on which the inverter has a
//! *position*.
//!
//! For volt-var and volt-watt, x is the voltage v, and each piece gives the share q of the Q base
//! and the share p of the size. A unit that holds a voltage has the curve q = −x between its limits
//! on Q. Its position moves until v is at the set point, or a limit is reached.
//!
//! Newton's method can jump back and forth for ever between the flat pieces on the two sides of a
//! steep one. So a position passes at most one corner in each iteration, and stops just beyond it.

use pulp::Simd;

use crate::Error;
use crate::error::require;
use crate::lanes::Lanes;

/// Stands for a limit on Q that is infinite.
const NO_LIMIT: f64 = 1e9;

/// The points of a curve, each as a voltage in pu and a value. It is flat beyond its ends.
pub type Curve = Vec<[f64; 2]>;

/// What the values of a volt-var curve, or the limits on Q, are shares of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum QBase {
    #[default]
    Rating,
    /// The Mvar that the rating leaves beside P.
    SpareRating,
    OneMvar,
}

/// A control as the caller describes it. It has curves, or else it holds a voltage.
#[derive(Debug, Clone, Default)]
pub struct ControlSettings {
    /// Empty if the control does not set Q by a curve.
    pub volt_var: Curve,
    /// Empty if the voltage does not limit P.
    pub volt_watt: Curve,
    /// The voltage to hold in pu, with the least and the most Q.
    pub holds: Option<(f64, [f64; 2])>,
    pub q_base: QBase,
    /// Whether a volt-var curve's Q gives way if P and Q do not both fit into the rating.
    pub has_p_priority: bool,
    /// Whether a unit stays on at a time step when it has no P.
    pub works_without_output: bool,
}

/// The lines on which q and p lie between two corners, each as its value at x = 0 and its slope.
#[derive(Debug, Clone, Copy)]
struct Piece {
    q: [f64; 2],
    p: [f64; 2],
}

/// A checked control, divided into pieces.
#[derive(Debug)]
pub struct InverterControl {
    pub(super) settings: ControlSettings,
    /// In rising order. A corner belongs to the piece below it.
    corners: Vec<f64>,
    /// One more than there are corners.
    pieces: Vec<Piece>,
}

impl InverterControl {
    pub fn new(settings: ControlSettings) -> Result<Self, Error> {
        let ControlSettings { volt_var, volt_watt, holds, .. } = &settings;
        let is_sound = |curve: &Curve| {
            curve.as_flattened().iter().all(|number| number.is_finite())
                && curve.windows(2).all(|pair| pair[0][0] < pair[1][0])
        };
        require(is_sound(volt_var) && is_sound(volt_watt), "a curve's voltages must rise")?;
        let has_curve = !(volt_var.is_empty() && volt_watt.is_empty());
        require(has_curve != holds.is_some(), "give either curves or a voltage to hold")?;
        let gives_way = settings.has_p_priority || settings.q_base == QBase::SpareRating;
        require(!(gives_way && volt_var.is_empty()), "only a volt-var curve can give way to P")?;
        let mut of_q = volt_var.clone();
        if let &Some((v_set_pu, [least, most])) = holds {
            require(v_set_pu.is_finite() && least <= most, "the limits on Q are out of order")?;
            of_q = [most, least].map(|q| q.clamp(-NO_LIMIT, NO_LIMIT)).map(|q| [-q, q]).to_vec();
        }
        let mut corners: Vec<f64> = of_q.iter().chain(volt_watt).map(|point| point[0]).collect();
        corners.sort_by(f64::total_cmp);
        corners.dedup();
        let piece = |end: f64| Piece { q: line_up_to(&of_q, end), p: line_up_to(volt_watt, end) };
        let pieces = corners.iter().copied().chain([f64::INFINITY]).map(piece).collect();
        Ok(Self { settings, corners, pieces })
    }

    pub(super) fn sets_q(&self) -> bool {
        !self.settings.volt_var.is_empty() || self.settings.holds.is_some()
    }

    pub(super) fn has_volt_watt(&self) -> bool {
        !self.settings.volt_watt.is_empty()
    }

    /// The largest magnitude of q, which lies at one of the two ends.
    pub(super) fn largest_q(&self) -> f64 {
        self.pieces[0].q[0].abs().max(self.pieces[self.corners.len()].q[0].abs())
    }

    /// Returns q and then p at the position x, each with its slope.
    #[inline(always)]
    pub(super) fn shares_at<S: Simd>(&self, x: Lanes<S>) -> [[Lanes<S>; 2]; 2] {
        let Piece { q, p } = self.pieces[0];
        let mut lines = [x.like(q[0]), x.like(q[1]), x.like(p[0]), x.like(p[1])];
        for (&corner, Piece { q, p }) in self.corners.iter().zip(&self.pieces[1..]) {
            for (line, value) in lines.iter_mut().zip([q[0], q[1], p[0], p[1]]) {
                *line = x.if_above(x.like(corner), x.like(value), *line);
            }
        }
        let [q, q_slope, p, p_slope] = lines;
        [[q_slope.mul_add(x, q), q_slope], [p_slope.mul_add(x, p), p_slope]]
    }

    /// The position from which a solution starts. A usual curve gives no Q there.
    pub(super) fn rest(&self) -> f64 {
        let [first, last] = self.range();
        f64::from(self.settings.holds.is_none()).clamp(first, last)
    }

    /// The nearest position to x. Nothing changes beyond the outer corners, so none lies further
    /// out.
    #[inline(always)]
    pub(super) fn clamped<S: Simd>(&self, x: Lanes<S>) -> Lanes<S> {
        let [first, last] = self.range();
        x.like(last).min(x.like(first).max(x))
    }

    /// Moves from one position towards another, up to just beyond the first corner on the way.
    #[inline(always)]
    pub(super) fn moved<S: Simd>(&self, from: Lanes<S>, mut to: Lanes<S>) -> Lanes<S> {
        for &corner in &self.corners {
            let (below, above) = (from.like(corner), from.like(just_above(corner)));
            to = from.if_above(below, below.max(to), above.min(to));
        }
        self.clamped(to)
    }

    /// Whether two positions are on different pieces.
    pub(super) fn has_corner_between(&self, from: f64, to: f64) -> bool {
        self.corners.iter().any(|&corner| (from > corner) != (to > corner))
    }

    /// The distance from x to the nearest corner.
    pub(super) fn to_corner(&self, x: f64) -> f64 {
        self.corners.iter().map(|corner| (corner - x).abs()).fold(f64::INFINITY, f64::min)
    }

    #[inline(always)]
    fn range(&self) -> [f64; 2] {
        [self.corners[0], just_above(self.corners[self.corners.len() - 1])]
    }
}

#[inline(always)]
fn just_above(corner: f64) -> f64 {
    corner + 2.0 * f64::EPSILON * corner.abs().max(1.0)
}

/// The line on which a curve lies just below x, as its value at 0 and its slope.
fn line_up_to(curve: &[[f64; 2]], x: f64) -> [f64; 2] {
    let next = curve.partition_point(|point| point[0] < x);
    match (next.checked_sub(1).map(|place| curve[place]), curve.get(next)) {
        (Some([x0, y0]), Some(&[x1, y1])) => {
            let slope = (y1 - y0) / (x1 - x0);
            [y0 - slope * x0, slope]
        }
        (Some([_, y]), None) | (None, Some(&[_, y])) => [y, 0.0],
        (None, None) => [0.0; 2],
    }
}
