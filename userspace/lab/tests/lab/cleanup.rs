//! Nothing is left behind.

use std::{env, fs, path::Path, process::Command};

use asnp_lab::{Mesh, Namespace, Process, Signal, TestResult, Topology, wait_until};

use crate::{PATIENCE, STAND_IN};

/// Set for a copy of this program, which then builds a mesh and ends as the value says.
const ENDING: &str = "ASNP_LAB_ENDING";

/// Runs this test again in a process of its own, so that every namespace with that id is its.
#[test]
fn nothing_outlives_a_return_a_panic_or_a_kill() -> TestResult {
    if let Ok(ending) = env::var(ENDING) {
        return build_a_mesh_and_end(&ending);
    }
    for ending in ["return", "panic", "kill"] {
        let directory = tempfile::tempdir()?;
        let mut command = Command::new(env::current_exe()?);
        command.args(["nothing_outlives", "--nocapture"]).env(ENDING, ending).env("TMPDIR", directory.path());
        let mut copy = Process::spawn(&mut command, directory.path().join("log"))?;
        assert_eq!(copy.wait(PATIENCE * 3)?.success(), ending == "return", "{}", copy.log());

        let log = copy.log();
        let router = log.lines().find_map(|line| line.split_once("router is ")).expect(&log).1;
        // A dead orphan may wait long to be reaped, but is in no namespace meanwhile.
        let gone =
            || !Path::new(&format!("/proc/{router}/ns/net")).exists() && namespaces_of(copy.pid()) == 0;
        if ending == "kill" {
            wait_until("the router and the namespaces to go", PATIENCE, gone)?;
        } else {
            assert!(log.contains("0 namespaces remain") && gone(), "{log}");
            assert_eq!(fs::read_dir(directory.path())?.count(), 1, "only our log should remain");
        }
        assert_eq!(log.contains("--- node 0 ---\nrun --interface"), ending == "panic", "{log}");
    }
    Ok(())
}

fn build_a_mesh_and_end(ending: &str) -> TestResult {
    /// Looks after the mesh's destructor, and before the janitor.
    struct Witness;
    impl Drop for Witness {
        fn drop(&mut self) {
            println!("{} namespaces remain", namespaces_of(std::process::id()));
        }
    }

    let _witness = Witness;
    let mesh = Mesh::bridged(STAND_IN, Topology::line(2)).build()?;
    mesh[0].launch(&[])?;
    wait_until("the router's log", PATIENCE, || !mesh[0].log().is_empty())?;
    assert_eq!(namespaces_of(std::process::id()), 3);
    println!("router is {}", mesh[0].pid()?);
    match ending {
        "panic" => Err(anyhow::anyhow!("told to fail"))?,
        "kill" => Ok(nix::sys::signal::raise(Signal::SIGKILL)?),
        _ => Ok(()),
    }
}

fn namespaces_of(pid: u32) -> usize {
    let names = fs::read_dir("/run/netns").unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().starts_with(&format!("asnp-{pid}-"))).count()
}

#[test]
fn a_label_that_is_not_one_plain_word_is_refused() {
    for label in ["", "a b", "-a", "a/b", "a\nb"] {
        assert!(Namespace::new(label).unwrap_err().to_string().contains("cannot name a namespace"));
    }
}
