//! Using `?` in tests.

/// What a live test returns. `?` panics with the error's causes and its own line number, and the
/// panic makes a [`Mesh`](crate::Mesh) print its logs.
pub type TestResult<T = ()> = Result<T, Panic>;

/// The error of a [`TestResult`]. None ever exists, since making one panics.
#[derive(Debug)]
pub enum Panic {}

impl<E: Into<anyhow::Error>> From<E> for Panic {
    #[track_caller]
    fn from(error: E) -> Self {
        panic!("{:#}", error.into())
    }
}
