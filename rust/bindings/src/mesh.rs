//! `Mesh`: the radial configurations of one network.

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use oidg_core::{Configurations, MeshFlowResult, OpenEnd, PlaceBounds};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::network::{Batch, Matrix, Tables, Vector, invalid, rows};

/// The rows of the open branches and of the unsure ones, each with one row of the array for each
/// configuration. See [`Configurations`].
type Switched<'py> = [PyReadonlyArray2<'py, i64>; 2];

#[pyclass(frozen, name = "Mesh", module = "oidg._core")]
pub struct PyMesh(oidg_core::Mesh);

#[pymethods]
impl PyMesh {
    #[new]
    fn new(tables: Tables, open_ends: Vec<Option<(usize, f64, f64)>>) -> PyResult<Self> {
        let (buses, branches, sources) = tables.converted()?;
        let open_ends = (open_ends.into_iter())
            .map(|end| end.map(|(bus, p_mw, q_mvar)| OpenEnd { bus, p_mw, q_mvar }))
            .collect();
        Ok(Self(oidg_core::Mesh { base_mva: tables.base_mva, buses, branches, sources, open_ends }))
    }

    fn noses<'py>(
        &self,
        py: Python<'py>,
        switched: Switched<'py>,
        plans: Batch<'py>,
        tol: f64,
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        let batch = configurations(&switched, &plans)?;
        let mut results = vec![0.0; batch.count];
        py.detach(|| self.0.noses(batch, tol, threads, &mut results)).map_err(raise)?;
        Ok(results.into_pyarray(py))
    }

    fn flows<'py>(
        &self,
        py: Python<'py>,
        switched: Switched<'py>,
        plans: Batch<'py>,
        load_factors: PyReadonlyArray1<f64>,
        bounds: (PyReadonlyArray1<f64>, PyReadonlyArray1<f64>, PyReadonlyArray2<f64>),
        threads: usize,
    ) -> PyResult<Matrix<'py>> {
        let (batch, load_factors) = (configurations(&switched, &plans)?, load_factors.as_slice()?);
        let flows: &Vec<_> = &rows(bounds.2.as_array())?.collect();
        let bounds =
            PlaceBounds { v_min_pu: bounds.0.as_slice()?, v_max_pu: bounds.1.as_slice()?, flows };
        let mut results = vec![MeshFlowResult::default(); batch.count];
        py.detach(|| self.0.flows(batch, (load_factors, bounds), threads, &mut results))
            .map_err(raise)?;
        let cells = (results.iter()).flat_map(|each| {
            [each.p_loss_mw, each.total_loss_mw, each.loaded_violation, each.over_pu]
        });
        let table = Array2::from_shape_vec((batch.count, 4), cells.collect()).map_err(invalid)?;
        Ok(table.into_pyarray(py))
    }
}

fn configurations<'a>(
    [open, unsure]: &'a Switched,
    (bus, p_mw, q_mvar): &'a Batch,
) -> PyResult<Configurations<'a>> {
    let count = open.shape()[0];
    let rows_fit = [unsure, bus].iter().all(|t| t.shape()[0] == count && t.is_c_contiguous());
    let powers_fit = [p_mw, q_mvar].iter().all(|t| t.shape() == bus.shape() && t.is_c_contiguous());
    if !(open.is_c_contiguous() && rows_fit && powers_fit) {
        return Err(invalid("give a row of each array for each configuration, in C order"));
    }
    Ok(Configurations {
        count,
        open: open.as_slice()?,
        unsure: unsure.as_slice()?,
        bus: bus.as_slice()?,
        p_mw: p_mw.as_slice()?,
        q_mvar: q_mvar.as_slice()?,
    })
}
