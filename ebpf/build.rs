//! Compiles the XDP program with clang. The C includes no system header, so clang is all that it needs.

use std::{env, path::PathBuf, process::Command};

fn main() {
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-env-changed=CLANG");
    if let Err(message) = compile("asnp.o", true).and_then(|()| compile("plain.o", false)) {
        message.lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn compile(name: &str, offload: bool) -> Result<(), String> {
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let big_endian = env::var("CARGO_CFG_TARGET_ENDIAN").is_ok_and(|endian| endian == "big");
    let object = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join(name);
    let output = Command::new(&clang)
        .args(["-target", if big_endian { "bpfeb" } else { "bpfel" }])
        .args(["-mcpu=v3", "-O2", "-Wall", "-Wextra", "-nostdinc", "-fno-strict-aliasing"])
        .args(["-g", "-fdebug-compilation-dir=."]) // BTF, without the build directory's name.
        .arg(format!("-DWITH_OFFLOAD={}", u8::from(offload)))
        .args(["-c", "src/asnp.bpf.c", "-o"])
        .arg(object)
        .output()
        .map_err(|error| {
            format!(
                "cannot run {clang:?} to compile the XDP program: {error}\n\
                 Install clang (`apt install clang`, `dnf install clang`), or set CLANG to its path."
            )
        })?;
    let diagnostics = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        return Err(format!("{clang:?} failed on the XDP program; it needs the BPF target:\n{diagnostics}"));
    }
    diagnostics.lines().for_each(|line| println!("cargo::warning={line}"));
    Ok(())
}
