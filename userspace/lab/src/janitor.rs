//! Cleanup for a program that dies without running destructors, such as an interrupted test.

use std::{
    fmt::Arguments,
    io::Write,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    sync::{LazyLock, Mutex},
};

/// A shell that outlives this process, however it ends. Without one, destructors still clean up.
static JANITOR: LazyLock<Mutex<Option<Child>>> = LazyLock::new(|| {
    let mut shell = Command::new("sh");
    shell.args(["-c", include_str!("janitor.sh")]).process_group(0);
    Mutex::new(shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok())
});

pub(crate) fn watch_namespace(name: &str) {
    tell(format_args!("namespace {name}"));
}

pub(crate) fn watch_process(pid: u32) {
    tell(format_args!("process {pid}"));
}

fn tell(line: Arguments) {
    if let Ok(Some(Child { stdin: Some(pipe), .. })) = JANITOR.lock().as_deref_mut() {
        let _ = pipe.write_all(format!("{line}\n").as_bytes());
    }
}
