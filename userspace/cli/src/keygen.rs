//! Makes the mesh's secret.

use std::{io::ErrorKind, path::Path};

use anyhow::{Context, Result, bail};
use asnp_router::config::key_file;

use crate::output;

pub fn run(output: Option<&Path>) -> Result<()> {
    let Some(path) = output else {
        return output::print(&key_file::generate().context("cannot get random numbers")?);
    };
    match key_file::create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{path:?} already exists, and may hold a key in use: remove it, or choose another name")
        }
        created => created.with_context(|| format!("cannot create {path:?}")),
    }
}
