//! The program's arrays, mapped into this process.

use std::{ffi::c_void, num::NonZeroUsize, ptr::NonNull};

use asnp_ebpf::map;
use asnp_maps::{ROUTE_SLOTS, RouteEntry, RouteTable, Storage, Tables, Versioned};
use aya::{Ebpf, maps::Map};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::{Error, Result, map_error};

/// A generous measure of the kernel memory in all the maps, most of which is routes.
pub const BYTES: u64 = 2 * (ROUTE_SLOTS * size_of::<RouteEntry>()) as u64;

pub fn share(object: &Ebpf) -> Result<Tables> {
    Ok(Tables {
        ports: map_array(object, map::PORTS)?,
        neighbors: map_array(object, map::NEIGHBORS)?,
        coverage: map_array(object, map::COVERAGE)?,
        routes: RouteTable::new(map_array(object, map::ROUTES)?),
    })
}

fn map_array<T, const WORDS: usize>(
    object: &Ebpf,
    name: &'static str,
) -> Result<Storage<Versioned<T, WORDS>>> {
    let Some(Map::Array(array)) = object.map(name) else { unreachable!("built in") };
    let info = array.info().map_err(map_error(name))?;
    let (entries, entry_size) = (info.max_entries() as usize, size_of::<Versioned<T, WORDS>>());
    assert_eq!(info.value_size() as usize, entry_size, "the layouts of {name} differ");
    let len = NonZeroUsize::new(entries * entry_size).expect("the kernel makes no empty array");

    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the kernel chooses the address, so no existing memory is replaced.
    let start = unsafe { mmap(None, len, access, MapFlags::MAP_SHARED, array.fd(), 0) }
        .map_err(|errno| Error::Map { map: name, cause: errno.to_string() })?;
    // SAFETY: the mapping is page-aligned, holds `entries` entries, keeps the array alive and is undone only
    // when the storage is dropped, which no borrow outlives.
    // An entry is nothing but atomic integers, so any bytes are valid and may be shared.
    let entries = unsafe { std::slice::from_raw_parts(start.as_ptr().cast(), entries) };
    Ok(Storage::borrowed(entries, Mapping { start, len: len.get() }))
}

struct Mapping {
    start: NonNull<c_void>,
    len: usize,
}

// SAFETY: the address is used only to undo the mapping, which any thread may do.
unsafe impl Send for Mapping {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl Sync for Mapping {}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole of one mapping, and its only user is being dropped.
        let _ = unsafe { munmap(self.start, self.len) };
    }
}
