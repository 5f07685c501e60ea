//! `Series`: the time steps of a profile on one network.

use numpy::ndarray::{Array2, Array3};
use numpy::{
    IntoPyArray, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use oidg_core::{
    Bounds, CAPACITY_CRITERIA, EXTREMES, Error, Factors, GRADIENT_ROWS, HostedUnit, OpenEndLoss,
    ProfiledInjection, Runs, Steps,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::raise;
use crate::limits::LimitCheck;
use crate::network::{
    Batch, Floats, Matrix, PlanColumns, PyNetwork, Stack, batch_options, invalid, rows,
};

/// The tables of a profile's factors, as the core takes them.
pub fn factors<'a>(tables: &'a [PyReadonlyArray2<f64>]) -> PyResult<Vec<Factors<'a>>> {
    if !tables.iter().all(|table| table.is_c_contiguous()) {
        return Err(PyValueError::new_err("the factors must be in C order"));
    }
    let of_table = |table: &'a PyReadonlyArray2<f64>| {
        Ok(Factors { values: table.as_slice()?, columns: table.shape()[1] })
    };
    tables.iter().map(of_table).collect()
}

#[pyclass(frozen, name = "Series", module = "oidg._core")]
pub struct PySeries {
    network: Py<PyNetwork>,
    tables: Vec<Py<PyArray2<f64>>>,
    injections: Vec<ProfiledInjection>,
    open_ends: Vec<OpenEndLoss>,
}

#[pymethods]
impl PySeries {
    #[new]
    fn new(
        network: Py<PyNetwork>,
        tables: Vec<Bound<'_, PyArray2<f64>>>,
        places: PyReadonlyArray2<i64>,
        powers: PyReadonlyArray2<f64>,
        stubs: Vec<(usize, f64, f64)>,
    ) -> PyResult<Self> {
        let injections = rows(places.as_array())?
            .zip(rows(powers.as_array())?)
            .map(|([bus, column, is_load], [p_mw, q_mvar])| {
                let (bus, column) = (bus as usize, column as usize);
                ProfiledInjection { bus, column, is_load: is_load != 0, p_mw, q_mvar }
            })
            .collect();
        // A stub is a branch that is open at one end.
        let open_ends =
            stubs.into_iter().map(|(bus, a, b)| OpenEndLoss { bus, loss_mw: [a, b] }).collect();
        Ok(Self {
            open_ends,
            network,
            tables: tables.into_iter().map(Bound::unbind).collect(),
            injections,
        })
    }

    #[pyo3(signature = (injections, steps, check, *, load_factor, with_voltages, threads))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn extremes<'py>(
        &self,
        py: Python<'py>,
        injections: Batch<'py>,
        steps: PyReadonlyArray1<i64>,
        check: LimitCheck,
        load_factor: f64,
        with_voltages: bool,
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let network = self.network.get();
        let (count, steps) = (steps.len(), steps.as_slice()?);
        let runs = Runs { injections: network.batch(&injections)?, steps, load_factor };
        let limits = check.limits()?;
        let width = EXTREMES.len() + usize::from(with_voltages) * network.0.bus_count();
        let (options, mut results) = (batch_options(threads, None)?, vec![0.0; count * width]);
        self.solve(py, |steps| steps.extremes(runs, limits, options, &mut results))?;
        Ok(Array2::from_shape_vec((count, width), results).map_err(invalid)?.into_pyarray(py))
    }

    fn energy<'py>(
        &self,
        py: Python<'py>,
        plan: PlanColumns,
        hours: Floats,
    ) -> PyResult<Option<(f64, Stack<'py>)>> {
        let network = &self.network.get().0;
        let plan = network.plans(1, &plan.0, &plan.1, &plan.2).map_err(raise)?;
        let (hours, simd) = (hours.as_slice()?, batch_options(1, None)?.simd);
        let Some(found) = self.solve(py, |steps| steps.energy(plan, hours, simd))? else {
            return Ok(None);
        };
        let gradient =
            Array3::from_shape_vec((1, GRADIENT_ROWS, network.bus_count()), found.gradients);
        Ok(Some((found.values[0], gradient.map_err(invalid)?.into_pyarray(py))))
    }

    fn capacities<'py>(
        &self,
        py: Python<'py>,
        connection: [f64; 5],
        bounds: [Floats; 2],
        some: [usize; 2],
    ) -> PyResult<Bound<'py, PyArray3<f32>>> {
        let network = &self.network.get().0;
        let some = some[0]..some[1];
        let shape = (CAPACITY_CRITERIA.len(), network.bus_count(), some.len());
        let [active, reactive, v_change_pu, export_mw, v_tolerance_pu] = connection;
        let unit =
            HostedUnit { direction: [active, reactive], v_change_pu, export_mw, v_tolerance_pu };
        let bounds = Bounds { lower: bounds[0].as_slice()?, upper: bounds[1].as_slice()? };
        let (simd, mut results) =
            (batch_options(1, None)?.simd, vec![0.0; shape.0 * shape.1 * shape.2]);
        self.solve(py, |steps| steps.capacities(some, unit, bounds, simd, &mut results))?;
        Ok(Array3::from_shape_vec(shape, results).map_err(invalid)?.into_pyarray(py))
    }
}

impl PySeries {
    /// Borrows the tables of factors and runs a solver on their time steps, without the GIL.
    fn solve<T: Send>(
        &self,
        py: Python<'_>,
        solver: impl FnOnce(Steps) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let held: Vec<_> = self
            .tables
            .iter()
            .map(|table| table.bind(py).try_readonly())
            .collect::<Result<_, _>>()?;
        let tables = factors(&held)?;
        py.detach(|| {
            solver(self.network.get().0.steps(&tables, &self.injections, &self.open_ends)?)
        })
        .map_err(raise)
    }
}
