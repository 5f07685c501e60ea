//! The units that the nodal solver takes, with their controls and their own connections.

use std::sync::Arc;

use numpy::PyReadonlyArray2;
use oidg_core::nodal::{
    ControlSettings, Curve, ExistingUnit, InverterControl, Offer, OwnConnections, QBase, Unit,
    UnitModel,
};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::network::invalid;

/// The attributes of Python's `oidg.solvers.nodal_units.CoreControl`.
#[derive(FromPyObject)]
struct CoreControl {
    volt_var: Curve,
    volt_watt: Curve,
    holds: Option<(f64, [f64; 2])>,
    q_base: String,
    has_p_priority: bool,
    works_without_output: bool,
}

impl CoreControl {
    fn converted(self) -> PyResult<Arc<InverterControl>> {
        let Self { volt_var, volt_watt, holds, q_base, has_p_priority, works_without_output } =
            self;
        let q_base = match q_base.as_str() {
            "rating" => QBase::Rating,
            "spare rating" => QBase::SpareRating,
            "Mvar" => QBase::OneMvar,
            _ => return Err(invalid("a control has an unknown base for its Q")),
        };
        let settings = ControlSettings {
            volt_var,
            volt_watt,
            holds,
            q_base,
            has_p_priority,
            works_without_output,
        };
        Ok(Arc::new(InverterControl::new(settings).map_err(raise)?))
    }
}

/// The number of its control, the two terms of its rating, and its own connections.
type ModelTuple = (Option<usize>, [f64; 2], Option<(Vec<(usize, Option<usize>)>, f64)>);

#[pyclass(frozen, name = "UnitModels", module = "oidg._core")]
pub struct PyUnitModels {
    models: Vec<UnitModel>,
    /// By bus, the number of the model that a search may put there. It is empty without a search.
    at_bus: Vec<usize>,
}

#[pymethods]
impl PyUnitModels {
    #[new]
    fn new(
        controls: Vec<CoreControl>,
        models: Vec<ModelTuple>,
        at_bus: Vec<usize>,
    ) -> PyResult<Self> {
        let controls = controls.into_iter().map(CoreControl::converted);
        let controls = controls.collect::<PyResult<Vec<_>>>()?;
        let is_known = |model: &ModelTuple| model.0.is_none_or(|number| number < controls.len());
        if !models.iter().all(is_known) || at_bus.iter().any(|&number| number >= models.len()) {
            return Err(invalid("a unit names a control or a model that is missing"));
        }
        let model_of = |(control, rating_mva, own): ModelTuple| UnitModel {
            control: control.map(|number| Arc::clone(&controls[number])),
            rating_mva,
            connections: own.map(|(pairs, rated_pu)| OwnConnections { pairs, rated_pu }),
        };
        Ok(Self { models: models.into_iter().map(model_of).collect(), at_bus })
    }
}

impl PyUnitModels {
    fn unit(&self, plain: Unit, model: i64, size_mw: f64) -> PyResult<Unit<'_>> {
        let model = self.models.get(model as usize).ok_or_else(|| invalid("no such unit model"))?;
        Ok(Unit { bus: plain.bus, p_mw: plain.p_mw, q_mvar: plain.q_mvar, size_mw, model })
    }
}

/// The units' models, the number of each unit's model, each unit's size in MW, and the share of its
/// size that a search's unit has available.
#[derive(FromPyObject)]
struct Equipment<'py, Numbers, Sizes>(Bound<'py, PyUnitModels>, Numbers, Sizes, f64);

/// The bus rows, the MW and the Mvar of the units of one plan, and any equipment.
#[derive(FromPyObject)]
pub struct Plan<'py>(Vec<i64>, Vec<f64>, Vec<f64>, Option<Equipment<'py, Vec<i64>, Vec<f64>>>);

type Numbers<'py> = PyReadonlyArray2<'py, i64>;
type Powers<'py> = PyReadonlyArray2<'py, f64>;

/// The same for many plans, with arrays of shape (plans, units).
#[derive(FromPyObject)]
pub struct Batch<'py>(
    Numbers<'py>,
    Powers<'py>,
    Powers<'py>,
    Option<Equipment<'py, Numbers<'py>, Powers<'py>>>,
);

const NOT_ONE_SHAPE: &str = "the columns of the units must have the same shape";

impl Plan<'_> {
    pub fn units(&self) -> PyResult<Vec<Unit<'_>>> {
        let Self(buses, p_mw, q_mvar, equipment) = self;
        let mut lengths = equipment.iter().flat_map(|own| [own.1.len(), own.2.len()]);
        if !lengths.all(|length| length == buses.len())
            || [p_mw.len(), q_mvar.len()] != [buses.len(); 2]
        {
            return Err(invalid(NOT_ONE_SHAPE));
        }
        let unit = |k: usize| {
            let plain = Unit::plain(buses[k] as usize, p_mw[k], q_mvar[k]);
            equipment.as_ref().map_or(Ok(plain), |own| own.0.get().unit(plain, own.1[k], own.2[k]))
        };
        (0..buses.len()).map(unit).collect()
    }

    /// The same units, as those of a circuit.
    pub fn existing(&self) -> PyResult<Vec<ExistingUnit>> {
        let owned = |Unit { bus, p_mw, q_mvar, size_mw, model }: Unit| ExistingUnit {
            bus,
            p_mw,
            q_mvar,
            size_mw,
            model: model.clone(),
        };
        Ok(self.units()?.into_iter().map(owned).collect())
    }

    pub fn offered(&self) -> Offered<'_> {
        let Some(Equipment(catalogue, .., output)) = &self.3 else {
            return Offered(Vec::new(), 1.0);
        };
        let PyUnitModels { models, at_bus } = catalogue.get();
        Offered(at_bus.iter().map(|&number| &models[number]).collect(), *output)
    }
}

/// Holds what an [`Offer`] refers to.
pub struct Offered<'a>(Vec<&'a UnitModel>, f64);

impl Offered<'_> {
    pub fn offer(&self) -> Option<Offer<'_>> {
        (!self.0.is_empty()).then_some(Offer { models: &self.0, output: self.1 })
    }
}

impl Batch<'_> {
    pub fn plans(&self) -> PyResult<Vec<Vec<Unit<'_>>>> {
        let (buses, p_mw, q_mvar) = (self.0.as_array(), self.1.as_array(), self.2.as_array());
        let equipment =
            self.3.as_ref().map(|own| (own.0.get(), own.1.as_array(), own.2.as_array()));
        let mut shapes = equipment.iter().flat_map(|own| [own.1.dim(), own.2.dim()]);
        if !shapes.all(|shape| shape == buses.dim())
            || [p_mw.dim(), q_mvar.dim()] != [buses.dim(); 2]
        {
            return Err(invalid(NOT_ONE_SHAPE));
        }
        let unit = |at: (usize, usize)| {
            let plain = Unit::plain(buses[at] as usize, p_mw[at], q_mvar[at]);
            equipment.as_ref().map_or(Ok(plain), |own| own.0.unit(plain, own.1[at], own.2[at]))
        };
        let plan = |row: usize| (0..buses.ncols()).map(|column| unit((row, column))).collect();
        (0..buses.nrows()).map(plan).collect()
    }
}
