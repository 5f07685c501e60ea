//! The errors of this crate.

/// Why a network or a request was refused. Buses and branches are given as rows of the input.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("branches {branches:?} form a loop or join two sources")]
    Loop { branches: Vec<usize>, joins_sources: bool },
    #[error("no source reaches buses {buses:?}")]
    Island { buses: Vec<usize> },
    #[error("bus row {0} is out of range")]
    UnknownBus(i64),
    #[error("{0}")]
    Invalid(&'static str),
    #[error(
        "stepping would take over {0} steps to reach the nose; use a larger tol or another method"
    )]
    TooManyIncrements(u32),
    #[error("interrupted")]
    Interrupted,
}

/// Returns [`Error::Invalid`] with the message `otherwise`, unless the condition holds.
pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(otherwise)) }
}
