//! The private module `oidg._core`. Its interface is documented in `python/oidg/_core.pyi`.

mod circuit;
mod controls;
mod errors;
mod limits;
mod mesh;
mod network;
mod series;
mod units;

use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};

/// Compiles files of `feeders/` into the module, so that the package needs no second copy of them.
macro_rules! feeders {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../feeders/", $name, ".feeder")))),*]
    };
}

#[pyfunction]
fn builtin_feeders(py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
    let texts = feeders!(
        "case10ba",
        "case16am",
        "case33mg",
        "case33bw",
        "case69",
        "case85",
        "case118zh",
        "case141",
        "case533mt_hi",
        "case69_ties"
    );
    texts.into_py_dict(py)
}

#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    oidg_core::SimdLevel::available().map(oidg_core::SimdLevel::name).collect()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("BUS_COLUMNS", PyTuple::new(py, network::BUS_COLUMNS)?)?;
    module.add("BRANCH_COLUMNS", PyTuple::new(py, network::BRANCH_COLUMNS)?)?;
    module.add("LoopError", py.get_type::<errors::LoopError>())?;
    module.add("IslandError", py.get_type::<errors::IslandError>())?;
    module.add_class::<network::PyNetwork>()?;
    module.add_class::<circuit::PyCircuit>()?;
    module.add_class::<mesh::PyMesh>()?;
    module.add_class::<series::PySeries>()?;
    module.add_class::<units::PyUnitModels>()?;
    module.add_function(wrap_pyfunction!(network::find_tree, module)?)?;
    module.add_function(wrap_pyfunction!(builtin_feeders, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)
}
