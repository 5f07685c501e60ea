//! `Circuit`: the nodal solver, for unbalanced feeders and loads that depend on voltage.

use numpy::ndarray::{Array2, Array3};
use numpy::{Complex64, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use oidg_core::nodal::{
    self, Admittance, CircuitTables, Element, LoadConnection, NodalBus, NodalRuns, ProfiledPower,
    ProfiledUnit, UNIT_FIGURES,
};
use oidg_core::{Bounds, EXTREMES, Error, GRADIENT_ROWS};
use pyo3::prelude::*;

use crate::controls::ControlTables;
use crate::errors::raise;
use crate::limits::LimitCheck;
use crate::network::{
    Floats, Matrix, Stack, Vector, batch_options, gradient_matrix, index_named, interruptible,
    invalid, method_named, rows,
};
use crate::series::factors;
use crate::units::{Batch, Plan};

pub type Table<'py> = PyReadonlyArray2<'py, f64>;
type CollapseTuple = (f64, Option<(f64, [usize; 2])>, Option<f64>);
type Phasors<'py> = Vector<'py, Complex64>;
type FlowArrays<'py> = (Phasors<'py>, Phasors<'py>, Vector<'py>, Vec<usize>, Matrix<'py>);
type Connections = (Vec<(usize, Option<usize>)>, f64);

/// The attributes of Python's `oidg.solvers.nodal_tables.NodalTables`. `converted` names the
/// columns of each table. `legs` are the loads' connections, `unit_legs` those of new units, and
/// `probes` the monitored voltages.
#[derive(FromPyObject)]
struct NodalTables<'py> {
    buses: Table<'py>,
    order: Vec<usize>,
    nodes: Table<'py>,
    unit_legs: Table<'py>,
    admittances: Table<'py>,
    legs: Table<'py>,
    controls: ControlTables<'py>,
    units: Plan<'py>,
    probes: Table<'py>,
    phases: f64,
    is_compensated: bool,
}

/// Reads a row number from a table of floats, where -1 stands for none.
pub fn row(number: f64) -> Option<usize> {
    (number >= 0.0).then_some(number as usize)
}

pub fn pair(plus: f64, minus: f64) -> [usize; 2] {
    [plus, minus].map(|node| row(node).unwrap_or(usize::MAX))
}

/// Reads an entry of Y. Its first column is a branch's row, -2 for a source, or -1 for a shunt.
pub fn admittance([branch, regulator, i, j, g, b]: [f64; 6]) -> Admittance {
    let ([row_node, column], value) = (pair(i, j), Complex64::new(g, b));
    let other = if branch == -2.0 { Element::Source } else { Element::Shunt };
    let element = row(branch).map_or(other, Element::Branch);
    Admittance { element, regulator: row(regulator), row: row_node, column, value }
}

impl NodalTables<'_> {
    fn converted(self) -> PyResult<CircuitTables> {
        let mut buses: Vec<NodalBus> = rows(self.buses.as_array())?
            .map(|[nodes, parent, p, q, p_gen, q_gen, r, x]| NodalBus {
                node_count: nodes as usize,
                parent: row(parent),
                powers: [p, q, p_gen, q_gen],
                impedance: [r, x],
                unit_connections: Vec::new(),
                unit_rated_pu: 1.0,
            })
            .collect();
        for [bus, plus, minus, rated_pu] in rows(self.unit_legs.as_array())? {
            let bus = buses
                .get_mut(bus as usize)
                .ok_or_else(|| invalid("a unit's connection names no bus"))?;
            bus.unit_connections.push(pair(plus, minus));
            bus.unit_rated_pu = rated_pu;
        }
        let (held, loss_offsets) = rows(self.nodes.as_array())?
            .map(|[re, im, a, b, c]| (Complex64::new(re, im), [a, b, c]))
            .unzip();
        let admittances = rows(self.admittances.as_array())?.map(admittance);
        let connections =
            rows(self.legs.as_array())?.map(|[plus, minus, is_load, p, q, a, b, rated_pu]| {
                LoadConnection {
                    nodes: pair(plus, minus),
                    is_load: is_load != 0.0,
                    fractions: [p, q],
                    exponents: [a, b],
                    rated_pu,
                }
            });
        Ok(CircuitTables {
            buses,
            order: self.order,
            held,
            loss_offsets,
            admittances: admittances.collect(),
            connections: connections.collect(),
            regulators: self.controls.regulators()?,
            capacitors: self.controls.capacitors()?,
            units: self.units.existing()?,
            monitored_voltages: rows(self.probes.as_array())?
                .map(|[a, b, by]| (pair(a, b), by))
                .collect(),
            phases: self.phases,
            is_compensated: self.is_compensated,
        })
    }
}

/// A profile: the tables of its factors, a row for each [`ProfiledPower`], and one for each
/// [`ProfiledUnit`].
#[derive(FromPyObject)]
struct ProfileTables<'py>(Vec<Table<'py>>, Table<'py>, Table<'py>);

impl PyCircuit {
    /// Runs a solver with a profile, if one is given, and without the GIL.
    fn solve<T: Send>(
        &self,
        py: Python<'_>,
        profile: Option<ProfileTables>,
        solver: impl FnOnce(Option<&nodal::Profile>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let Some(ProfileTables(tables, powers, units)) = &profile else {
            return py.detach(|| solver(None)).map_err(raise);
        };
        let powers = rows(powers.as_array())?.map(|[connection, column, p_mw, q_mvar]| {
            ProfiledPower { connection: connection as usize, column: column as usize, p_mw, q_mvar }
        });
        let units = rows(units.as_array())?.map(|[of_p, of_q, p_mw, q_mvar]| ProfiledUnit {
            columns: [of_p as usize, of_q as usize],
            p_mw,
            q_mvar,
        });
        let (tables, powers, units) =
            (factors(tables)?, Vec::from_iter(powers), Vec::from_iter(units));
        py.detach(|| solver(Some(&self.inner.profile(&tables, &powers, &units)?))).map_err(raise)
    }
}

#[pyclass(frozen, name = "Circuit", module = "oidg._core")]
pub struct PyCircuit {
    inner: nodal::Circuit,
}

#[pymethods]
impl PyCircuit {
    #[new]
    fn new(py: Python<'_>, tables: NodalTables) -> PyResult<Self> {
        let tables = tables.converted()?;
        Ok(Self { inner: py.detach(|| nodal::Circuit::new(tables)).map_err(raise)? })
    }

    fn monitored_flows(&self) -> Vec<(usize, usize)> {
        self.inner.monitored_flows().iter().map(|flow| (flow.branch, flow.node)).collect()
    }

    fn collapse(
        &self,
        py: Python<'_>,
        plan: Plan,
        method: &str,
        tol: f64,
    ) -> PyResult<CollapseTuple> {
        let (units, how) = (plan.units()?, (method_named(method)?, tol));
        let found = interruptible(|keep_going| {
            py.detach(|| self.inner.collapse(&units, how, keep_going)).map_err(raise)
        })?;
        Ok((found.lambda_max, found.lowest, found.fragile_from))
    }

    fn power_flow<'py>(
        &self,
        py: Python<'py>,
        plan: Plan,
        load_factor: f64,
    ) -> PyResult<Option<FlowArrays<'py>>> {
        let units = plan.units()?;
        let flow = py.detach(|| self.inner.power_flow(&units, load_factor)).map_err(raise)?;
        Ok(flow.map(|flow| {
            let (v_pu, currents) = (flow.v_pu.into_pyarray(py), flow.currents.into_pyarray(py));
            let units = Array2::from(flow.units).into_pyarray(py);
            (v_pu, currents, flow.positions.into_pyarray(py), flow.hunting, units)
        }))
    }

    fn unit_connections(&self, plan: Plan) -> PyResult<Vec<Connections>> {
        let of_unit = |unit: nodal::Unit| self.inner.connections_at(unit.bus, unit.model);
        let found = plan.units()?.into_iter().map(of_unit);
        found.map(|own| own.map(|own| (own.pairs, own.rated_pu)).map_err(raise)).collect()
    }

    fn nose_gradient<'py>(&self, py: Python<'py>, plan: Plan) -> PyResult<(f64, Matrix<'py>)> {
        let (units, offered) = (plan.units()?, plan.offered());
        let found = py.detach(|| self.inner.nose_gradient(&units, offered.offer()));
        let (nose, rows) = found.map_err(raise)?;
        let gradient = Array2::from_shape_vec((GRADIENT_ROWS, self.inner.bus_count()), rows);
        Ok((nose, gradient.map_err(invalid)?.into_pyarray(py)))
    }

    #[pyo3(signature = (plan, load_factor, chosen, profile=None, step=0))]
    fn readings<'py>(
        &self,
        py: Python<'py>,
        plan: Plan,
        load_factor: f64,
        chosen: Vec<usize>,
        profile: Option<ProfileTables>,
        step: usize,
    ) -> PyResult<Option<(Vector<'py>, Stack<'py>)>> {
        let (units, offered) = (plan.units()?, plan.offered());
        let solved = self.solve(py, profile, |profile| {
            let at_step = profile.map(|profile| (profile, step));
            self.inner.readings(&units, load_factor, at_step, &chosen, offered.offer())
        });
        let Some(found) = solved? else { return Ok(None) };
        let shape = (chosen.len(), GRADIENT_ROWS, self.inner.bus_count());
        let gradients = Array3::from_shape_vec(shape, found.gradients).map_err(invalid)?;
        Ok(Some((found.values.into_pyarray(py), gradients.into_pyarray(py))))
    }

    #[pyo3(signature = (batch, tol, threads, simd=None))]
    fn noses<'py>(
        &self,
        py: Python<'py>,
        batch: Batch<'py>,
        tol: f64,
        threads: usize,
        simd: Option<&str>,
    ) -> PyResult<Vector<'py>> {
        let (plans, options) = (batch.plans()?, batch_options(threads, simd)?);
        let mut results = vec![0.0; plans.len()];
        py.detach(|| self.inner.noses(&plans, tol, options, &mut results)).map_err(raise)?;
        Ok(results.into_pyarray(py))
    }

    fn indices<'py>(
        &self,
        py: Python<'py>,
        batch: Batch<'py>,
        bounds: [Floats; 2],
        charging_mvar: Floats,
        with_voltages: bool,
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let (plans, options) = (batch.plans()?, batch_options(threads, None)?);
        let bounds = Bounds { lower: bounds[0].as_slice()?, upper: bounds[1].as_slice()? };
        let (charging_mvar, width) =
            (charging_mvar.as_slice()?, self.inner.index_row_length(with_voltages));
        let mut rows = vec![0.0; plans.len() * width];
        py.detach(|| self.inner.indices(&plans, bounds, charging_mvar, options, &mut rows))
            .map_err(raise)?;
        Ok(Array2::from_shape_vec((plans.len(), width), rows).map_err(invalid)?.into_pyarray(py))
    }

    fn index_gradient<'py>(
        &self,
        py: Python<'py>,
        plan: Plan,
        index: &str,
        charging_mvar: Floats,
    ) -> PyResult<Option<Matrix<'py>>> {
        let (index, charging_mvar) = (index_named(index)?, charging_mvar.as_slice()?);
        let (units, offered) = (plan.units()?, plan.offered());
        let gradient =
            py.detach(|| self.inner.index_gradient(&units, index, charging_mvar, offered.offer()));
        gradient.map_err(raise)?.map(|rows| gradient_matrix(py, rows)).transpose()
    }

    #[pyo3(signature = (
        batch, runs, check, *, threads, profile=None, holds_taps=false, readings=0, units_read=0,
        simd=None
    ))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn extremes<'py>(
        &self,
        py: Python<'py>,
        batch: Batch<'py>,
        runs: (PyReadonlyArray1<i64>, Floats),
        check: LimitCheck,
        threads: usize,
        profile: Option<ProfileTables>,
        holds_taps: bool,
        readings: usize,
        units_read: usize,
        simd: Option<&str>,
    ) -> PyResult<Matrix<'py>> {
        let options = batch_options(threads, simd)?;
        let (plans, steps, load_factors) =
            (&batch.plans()?, runs.0.as_slice()?, runs.1.as_slice()?);
        let limits = check.limits()?;
        let width = EXTREMES.len()
            + readings.min(self.inner.monitored_count())
            + UNIT_FIGURES.len() * units_read;
        let mut results = vec![0.0; plans.len() * width];
        self.solve(py, profile, |profile| {
            let runs = NodalRuns { plans, profile, steps, load_factors, holds_taps, units_read };
            self.inner.extremes(runs, limits, options, &mut results)
        })?;
        Ok(Array2::from_shape_vec((plans.len(), width), results).map_err(invalid)?.into_pyarray(py))
    }
}
