//! The settings of the controls, as the caller describes them.

use super::Phasor;
use super::tables::{Admittance, Pair};

/// Which of its phases' values a control acts on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pick {
    Highest,
    Lowest,
    Mean,
}

impl Pick {
    /// Picks among values, of which there must be at least one.
    pub(super) fn of(self, values: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::Highest => values.fold(f64::NEG_INFINITY, f64::max),
            Self::Lowest => values.fold(f64::INFINITY, f64::min),
            Self::Mean => {
                let (sum, count) = values.fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
                sum / count
            }
        }
    }

    /// Returns the phase with the lowest value for `Lowest`, and otherwise that with the highest.
    pub(super) fn among(self, phases: &[Pair], value: impl Fn(Pair) -> f64) -> Option<Pair> {
        let sign = if self == Self::Lowest { 1.0 } else { -1.0 };
        phases.iter().copied().min_by(|&a, &b| (sign * value(a)).total_cmp(&(sign * value(b))))
    }
}

/// A tap changer. It senses a voltage u, and the current i into its winding.
#[derive(Debug, Clone)]
pub struct Regulator {
    /// The bus of the winding that has the taps.
    pub tapped_bus: usize,
    /// The nodes across which u is measured.
    pub sensed: Pair,
    /// The nodes of the transformer's winding. i is the current into the first of them.
    pub winding: Pair,
    /// The nodes of each phase of the winding, for a regulator that acts on its highest or lowest
    /// phase. The phase that `pick` chooses then replaces both `sensed` and `winding`.
    pub phases: Vec<Pair>,
    pub pick: Pick,
    pub forward: Setting,
    /// `None` for a regulator that ignores the direction of the power.
    pub reverse: Option<Reverse>,
    /// The highest voltage that the winding itself may have.
    pub limit_pu: f64,
    /// The tap from which every solution starts.
    pub tap: f64,
    /// The lowest tap, the highest tap, and the size of one tap step.
    pub taps: [f64; 3],
    /// The change of the tap that raises u by 1 pu.
    pub tap_per_pu: f64,
    /// The most tap steps in one move. It is 0 for a regulator that is frozen.
    pub most_tap_steps: f64,
    pub delay_s: f64,
}

/// A regulator keeps |u + `compensation`·i| − `z_pu`·|i| within a band around `set_pu`. The two
/// terms in i are two ways to allow for the drop along the line.
#[derive(Debug, Clone, Copy, Default)]
pub struct Setting {
    pub set_pu: f64,
    /// The full width of the band.
    pub band_pu: f64,
    pub compensation: Phasor,
    pub z_pu: f64,
}

/// What a regulator does while power flows backwards through it.
#[derive(Debug, Clone, Copy)]
pub struct Reverse {
    pub mode: ReverseMode,
    pub setting: Setting,
    /// Whether it is reversed in the base case.
    pub is_reversed: bool,
    /// It changes over once this much flows against its present direction, after `delay_s`.
    pub threshold_mw: f64,
    pub delay_s: f64,
    /// The delay of each move towards the neutral tap.
    pub neutral_delay_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReverseMode {
    /// It regulates the voltage on its other side.
    OtherSide,
    /// It goes on regulating the same side, with the reverse setting.
    Cogeneration,
    /// It goes to a tap of 1, and stays there.
    Neutral,
}

/// A bank of capacitors at one bus, whose steps a control switches in order.
#[derive(Debug, Clone)]
pub struct Capacitor {
    /// The bank's entries of Y with 0 steps closed, with 1 closed, and so on.
    pub admittances: Vec<Vec<Admittance>>,
    /// How many steps are closed in the base case.
    pub closed_steps: usize,
    /// False for a bank that is frozen.
    pub acts: bool,
    pub measured: Measured,
    /// The settings of the measured quantity at which it switches on and off.
    pub on: f64,
    pub off: f64,
    /// By power factor, the first step closes only above the first of these Mvar, and any further
    /// step only above the second.
    pub least_mvar: [f64; 2],
    /// Whatever it measures, it switches on below the first voltage and off above the second.
    pub override_pu: [f64; 2],
    /// The voltages that it senses, of which there is at least one.
    pub voltages: Vec<Pair>,
    pub voltage_pick: Pick,
    /// The entries of Y that give the currents that it senses.
    pub currents: Vec<Admittance>,
    pub current_pick: Pick,
    pub on_delay_s: f64,
    pub off_delay_s: f64,
    /// The further delay before a bank that has switched off may close again.
    pub dead_time_s: f64,
}

impl Capacitor {
    pub(super) fn step_count(&self) -> usize {
        self.admittances.len() - 1
    }
}

/// The quantity by which a capacitor is switched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measured {
    /// In pu.
    Voltage,
    /// As one phase's MVA at 1 pu.
    Current,
    /// In Mvar, of all phases together.
    ReactivePower,
    /// From 0 to 1 if it lags, and from 1 to 2 if it leads.
    PowerFactor,
}
