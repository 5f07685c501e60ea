//! `Network`: converts arrays, releases the GIL, and calls the core.

use std::time::{Duration, Instant};

use numpy::ndarray::{Array2, Array3, ArrayView2};
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use oidg_core::{
    BatchOptions, Bounds, Branch, Bus, Error, FlowResult, GRADIENT_ROWS, INDICES, Method, Plans,
    SimdLevel, Source, SumIndex, Topology,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

use crate::errors::raise;

pub const BUS_COLUMNS: [&str; 6] =
    ["p_load_mw", "q_load_mvar", "p_gen_mw", "q_gen_mvar", "g_shunt_mw", "b_shunt_mvar"];
pub const BRANCH_COLUMNS: [&str; 6] = ["r_pu", "x_pu", "g_pu", "b_pu", "tap", "shift_deg"];

const SIGNAL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;
pub type Stack<'py> = Bound<'py, PyArray3<f64>>;
/// The bus rows, the MW and the Mvar of the units of one plan.
pub type PlanColumns = (Vec<i64>, Vec<f64>, Vec<f64>);
/// The same for many plans, each of shape (plans, units).
pub type Batch<'py> =
    (PyReadonlyArray2<'py, i64>, PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>);

/// The attributes of Python's `oidg.solvers.balanced.Tables`.
#[derive(FromPyObject)]
pub struct Tables<'py> {
    pub base_mva: f64,
    buses: PyReadonlyArray2<'py, f64>,
    branches: PyReadonlyArray2<'py, f64>,
    ends: PyReadonlyArray2<'py, i64>,
    in_service: PyReadonlyArray1<'py, bool>,
    sources: Vec<(usize, f64, f64)>,
}

impl Tables<'_> {
    pub fn converted(&self) -> PyResult<(Vec<Bus>, Vec<Branch>, Vec<Source>)> {
        let Self { buses, branches, ends, in_service, sources, .. } = self;
        let buses: Vec<Bus> =
            rows(buses.as_array())?
                .map(|[p_load_mw, q_load_mvar, p_gen_mw, q_gen_mvar, g_shunt_mw, b_shunt_mvar]| {
                    Bus { p_load_mw, q_load_mvar, p_gen_mw, q_gen_mvar, g_shunt_mw, b_shunt_mvar }
                })
                .collect();
        let branches: Vec<Branch> = rows(branches.as_array())?
            .zip(rows(ends.as_array())?)
            .zip(in_service.as_array())
            .map(|(([r_pu, x_pu, g_pu, b_pu, tap, shift_deg], [from, to]), &in_service)| {
                let (from, to) = (from as usize, to as usize);
                Branch { from, to, r_pu, x_pu, g_pu, b_pu, tap, shift_deg, in_service }
            })
            .collect();
        let sources: Vec<Source> =
            sources.iter().map(|&(bus, v_pu, angle_deg)| Source { bus, v_pu, angle_deg }).collect();
        Ok((buses, branches, sources))
    }
}

#[pyclass(frozen, name = "Network", module = "oidg._core")]
pub struct PyNetwork(pub oidg_core::Network);

#[pymethods]
impl PyNetwork {
    #[new]
    fn new(py: Python<'_>, tables: Tables) -> PyResult<Self> {
        let (buses, branches, sources) = tables.converted()?;
        let base_mva = tables.base_mva;
        py.detach(|| oidg_core::Network::new(base_mva, &buses, &branches, &sources))
            .map(Self)
            .map_err(raise)
    }

    fn section_of_buses<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, self.0.section_of_buses().into_iter())
    }

    fn model<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let column = |k: usize| PyArray1::from_iter(py, self.0.model().map(|row| row[k]));
        oidg_core::MODEL_COLUMNS
            .iter()
            .enumerate()
            .map(|(k, name)| (name, column(k)))
            .into_py_dict(py)
    }

    fn lambda_max(
        &self,
        py: Python<'_>,
        plan: PlanColumns,
        method: &str,
        tol: f64,
    ) -> PyResult<f64> {
        let method = method_named(method)?;
        interruptible(|keep_going| {
            self.solve(py, &plan, |plan| plan.lambda_max(method, tol, keep_going))
        })
    }

    fn power_flow<'py>(
        &self,
        py: Python<'py>,
        plan: PlanColumns,
        load_factor: f64,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let solved = self.solve(py, &plan, |plan| plan.power_flow(load_factor))?;
        let Some(flow) = solved else { return Ok(None) };
        let columns = [
            ("v_pu", flow.v_pu),
            ("angle_deg", flow.angle_deg),
            ("stability_index", flow.stability_index),
            ("p_from_mw", flow.p_from_mw),
            ("q_from_mvar", flow.q_from_mvar),
            ("p_to_mw", flow.p_to_mw),
            ("q_to_mvar", flow.q_to_mvar),
            ("branch_p_loss_mw", flow.p_loss_mw),
            ("branch_q_loss_mvar", flow.q_loss_mvar),
        ];
        columns.map(|(name, values)| (name, values.into_pyarray(py))).into_py_dict(py).map(Some)
    }

    fn nose_gradient<'py>(
        &self,
        py: Python<'py>,
        plan: PlanColumns,
    ) -> PyResult<(Vector<'py>, Matrix<'py>)> {
        let found = self.solve(py, &plan, |plan| plan.nose_gradient())?;
        let gradient = Array2::from_shape_vec((GRADIENT_ROWS, self.0.bus_count()), found.gradient);
        Ok((found.lambda_max.into_pyarray(py), gradient.map_err(invalid)?.into_pyarray(py)))
    }

    fn readings<'py>(
        &self,
        py: Python<'py>,
        plan: PlanColumns,
        load_factor: f64,
        chosen: Vec<usize>,
    ) -> PyResult<Option<(Vector<'py>, Stack<'py>)>> {
        let solved = self.solve(py, &plan, |plan| plan.readings(load_factor, &chosen))?;
        let Some(found) = solved else { return Ok(None) };
        let gradients = Array3::from_shape_vec(
            (chosen.len(), GRADIENT_ROWS, self.0.bus_count()),
            found.gradients,
        );
        Ok(Some((found.values.into_pyarray(py), gradients.map_err(invalid)?.into_pyarray(py))))
    }

    #[pyo3(signature = (plans, tol, threads, simd=None))]
    fn lambda_max_batch<'py>(
        &self,
        py: Python<'py>,
        plans: Batch<'py>,
        tol: f64,
        threads: usize,
        simd: Option<&str>,
    ) -> PyResult<(Vector<'py>, usize)> {
        let options = batch_options(threads, simd)?;
        let mut results = vec![0.0; plans.0.shape()[0]];
        let plans = self.batch(&plans)?;
        let fallbacks =
            py.detach(|| plans.lambda_max_batch(tol, options, &mut results)).map_err(raise)?;
        Ok((results.into_pyarray(py), fallbacks))
    }

    fn flow_batch<'py>(
        &self,
        py: Python<'py>,
        plans: Batch<'py>,
        load_factors: PyReadonlyArray1<f64>,
        bounds: [PyReadonlyArray1<f64>; 2],
        threads: usize,
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let options = batch_options(threads, None)?;
        let mut results = vec![FlowResult::default(); plans.0.shape()[0]];
        let (plans, load_factors) = (self.batch(&plans)?, load_factors.as_slice()?);
        let bounds = Bounds { lower: bounds[0].as_slice()?, upper: bounds[1].as_slice()? };
        py.detach(|| plans.flow_batch(load_factors, bounds, options, &mut results))
            .map_err(raise)?;
        let column =
            |field: fn(&FlowResult) -> f64| PyArray1::from_iter(py, results.iter().map(field));
        Ok((column(|result| result.p_loss_mw), column(|result| result.violation)))
    }

    fn indices<'py>(
        &self,
        py: Python<'py>,
        plans: Batch<'py>,
        bounds: [Floats; 2],
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let options = batch_options(threads, None)?;
        let mut rows = vec![[0.0; INDICES.len()]; plans.0.shape()[0]];
        let plans = self.batch(&plans)?;
        let bounds = Bounds { lower: bounds[0].as_slice()?, upper: bounds[1].as_slice()? };
        py.detach(|| plans.indices(bounds, options, &mut rows)).map_err(raise)?;
        Ok(Array2::from(rows).into_pyarray(py))
    }

    fn index_gradient<'py>(
        &self,
        py: Python<'py>,
        plan: PlanColumns,
        index: &str,
    ) -> PyResult<Option<Matrix<'py>>> {
        let index = index_named(index)?;
        let gradient = self.solve(py, &plan, |plan| plan.index_gradient(index))?;
        gradient.map(|rows| gradient_matrix(py, rows)).transpose()
    }
}

/// Returns each bus's parent, the branch from that parent, and the buses in depth-first order.
#[pyfunction]
pub fn find_tree<'py>(
    py: Python<'py>,
    bus_count: usize,
    ends: PyReadonlyArray2<i64>,
    in_service: PyReadonlyArray1<bool>,
    sources: Vec<usize>,
) -> PyResult<[Vector<'py, i64>; 3]> {
    let branches: Vec<Branch> = rows(ends.as_array())?
        .zip(in_service.as_array())
        .map(|([from, to], &in_service)| Branch {
            in_service,
            ..Branch::line(from as usize, to as usize, 0.0, 0.0)
        })
        .collect();
    let sources: Vec<Source> =
        sources.into_iter().map(|bus| Source { bus, v_pu: 1.0, angle_deg: 0.0 }).collect();
    let tree = Topology::find(bus_count, &branches, &sources).map_err(raise)?;
    Ok([
        indices(py, tree.link.iter().map(|link| link.map(|link| link.parent))),
        indices(py, tree.link.iter().map(|link| link.map(|link| link.branch))),
        indices(py, tree.depth_first.into_iter().map(Some)),
    ])
}

impl PyNetwork {
    /// Runs a solver on one plan, without the GIL.
    fn solve<T: Send>(
        &self,
        py: Python<'_>,
        (buses, p_mw, q_mvar): &PlanColumns,
        solver: impl FnOnce(Plans) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        py.detach(|| solver(self.0.plans(1, buses, p_mw, q_mvar)?)).map_err(raise)
    }

    pub fn batch<'a>(&'a self, (buses, p_mw, q_mvar): &'a Batch) -> PyResult<Plans<'a>> {
        if !(buses.is_c_contiguous() && p_mw.is_c_contiguous() && q_mvar.is_c_contiguous()) {
            return Err(PyValueError::new_err("a batch must be in C order"));
        }
        let count = buses.shape()[0];
        self.0.plans(count, buses.as_slice()?, p_mw.as_slice()?, q_mvar.as_slice()?).map_err(raise)
    }
}

pub fn index_named(name: &str) -> PyResult<SumIndex> {
    match name {
        "q_loss_mvar" => Ok(SumIndex::ReactiveLoss),
        "vp" => Ok(SumIndex::VoltageProfile),
        _ => Err(PyValueError::new_err("unknown index")),
    }
}

/// Returns [`GRADIENT_ROWS`] rows by bus as an array.
pub fn gradient_matrix(py: Python<'_>, rows: Vec<f64>) -> PyResult<Matrix<'_>> {
    let shape = (GRADIENT_ROWS, rows.len() / GRADIENT_ROWS);
    Ok(Array2::from_shape_vec(shape, rows).map_err(invalid)?.into_pyarray(py))
}

pub fn method_named(name: &str) -> PyResult<Method> {
    match name {
        "nose" => Ok(Method::Nose),
        "bisection" => Ok(Method::Bisection),
        "step" => Ok(Method::Step),
        _ => Err(PyValueError::new_err("unknown method")),
    }
}

/// Runs `work` with a function that it should call now and then, and that returns false after
/// Ctrl-C. The signal's exception then replaces the result.
pub fn interruptible<T>(
    work: impl FnOnce(&mut (dyn FnMut() -> bool + Send)) -> PyResult<T>,
) -> PyResult<T> {
    let (mut signal, mut checked) = (Ok(()), None);
    let result = work(&mut || {
        if checked.get_or_insert_with(Instant::now).elapsed() > SIGNAL_CHECK_INTERVAL {
            checked = None;
            signal = Python::attach(|py| py.check_signals());
        }
        signal.is_ok()
    });
    signal.and(result)
}

pub fn batch_options(threads: usize, simd: Option<&str>) -> PyResult<BatchOptions> {
    let simd = SimdLevel::available().find(|level| simd.is_none_or(|name| name == level.name()));
    let simd = simd.ok_or_else(|| PyValueError::new_err("this CPU lacks that SIMD level"))?;
    Ok(BatchOptions { threads, simd })
}

/// Iterates over the rows of a table, which must have `N` columns.
pub fn rows<T: Element + Copy, const N: usize>(
    table: ArrayView2<'_, T>,
) -> PyResult<impl Iterator<Item = [T; N]>> {
    if table.ncols() != N {
        return Err(PyValueError::new_err(format!("expected {N} columns")));
    }
    Ok((0..table.nrows()).map(move |row| std::array::from_fn(|column| table[[row, column]])))
}

/// Returns row numbers as an array, with -1 for `None`.
fn indices(py: Python<'_>, rows: impl Iterator<Item = Option<usize>>) -> Vector<'_, i64> {
    PyArray1::from_iter(py, rows.map(|row| row.map_or(-1, |row| row as i64)))
}

pub fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}
