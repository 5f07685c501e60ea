//! The core's errors as Python exceptions.

use oidg_core::Error;
use pyo3::exceptions::{PyKeyboardInterrupt, PyOverflowError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(oidg._core, LoopError, PyValueError);
create_exception!(oidg._core, IslandError, PyValueError);

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Loop { branches, joins_sources } => LoopError::new_err((branches, joins_sources)),
        Error::Island { buses } => IslandError::new_err((buses,)),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::TooManyIncrements(_) => PyOverflowError::new_err(error.to_string()),
        Error::UnknownBus(_) | Error::Invalid(_) => PyValueError::new_err(error.to_string()),
    }
}
