//! Puts threads on cores, and finds out where time was really spent.

use std::{fs, str::FromStr, time::Duration};

use anyhow::{Context, Result, ensure};
use nix::{
    errno::Errno,
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::{Pid, SysconfVar, gettid, sysconf},
};
use serde::Serialize;

/// The two cores of a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Cores {
    /// Runs the generator and the sink.
    pub tester: usize,
    /// Runs all of the forwarder, its receive processing included.
    pub forwarder: usize,
}

impl Cores {
    /// Checks `wanted`, or picks the last two cores that this process may use.
    pub fn choose(wanted: Option<Self>) -> Result<Self> {
        let set = sched_getaffinity(Pid::from_raw(0))?;
        let allowed: Vec<usize> = (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect();
        let &[tester, forwarder] =
            allowed.last_chunk().context("a fair test needs two cores, and this process may use one")?;
        let cores = wanted.unwrap_or(Self { tester, forwarder });
        for core in [cores.tester, cores.forwarder] {
            ensure!(allowed.contains(&core), "core {core} is not available: choose from {allowed:?}");
        }
        Ok(cores)
    }
}

impl FromStr for Cores {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.split_once(',')
            .and_then(|(a, b)| Some(Self { tester: a.parse().ok()?, forwarder: b.parse().ok()? }))
            .filter(|cores| cores.tester != cores.forwarder)
            .ok_or("give two different core numbers, such as 2,3")
    }
}

/// A thread of this process, of a child, or of the kernel on behalf of one of our interfaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Thread(pub Pid);

impl Thread {
    /// The calling thread.
    pub fn current() -> Self {
        Self(gettid())
    }

    /// Every thread of a process.
    pub fn all_of(process: u32) -> Result<Vec<Self>> {
        let tasks = fs::read_dir(format!("/proc/{process}/task"))?;
        Ok(tasks.filter_map(|task| Self::named(task.ok()?.file_name().to_str()?)).collect())
    }

    /// The thread with this directory in `/proc`.
    pub fn named(directory: &str) -> Option<Self> {
        directory.parse().ok().map(|id| Self(Pid::from_raw(id)))
    }

    /// Confines the thread to `core`.
    pub fn pin(self, core: usize) -> Result<()> {
        sched_setaffinity(self.0, &only(core)?).with_context(|| format!("cannot pin a thread to core {core}"))
    }

    /// Whether the thread can run nowhere but on `core`.
    pub fn is_pinned(self, core: usize) -> Result<bool> {
        Ok(sched_getaffinity(self.0)? == only(core)?)
    }

    /// Lets the thread run as soon as it wakes. It must sleep whenever it has no work.
    pub fn hurry(self) -> Result<()> {
        // SAFETY: the struct is plain integers, for which zero is valid.
        let mut priority: libc::sched_param = unsafe { std::mem::zeroed() };
        priority.sched_priority = 1;
        // SAFETY: the pointer is to `priority`, which outlives the call.
        let result = unsafe { libc::sched_setscheduler(self.0.as_raw(), libc::SCHED_FIFO, &priority) };
        Errno::result(result).map(drop).context(
            "cannot give a thread real-time priority: run as root, in a cgroup that allows real-time tasks",
        )
    }

    /// How long the thread has run.
    pub fn cpu_time(self) -> Result<Duration> {
        let path = format!("/proc/{0}/task/{0}/schedstat", self.0);
        let text = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        Ok(Duration::from_nanos(text.split(' ').next().unwrap_or_default().parse()?))
    }
}

fn only(core: usize) -> Result<CpuSet> {
    let mut set = CpuSet::new();
    set.set(core)?;
    Ok(set)
}

/// What one core has done since boot, by the kernel's own accounts.
#[derive(Clone, Copy, Debug)]
pub struct CoreUse {
    /// Time with nothing to run.
    pub idle: Duration,
    /// Rounds of receive processing outside NAPI threads, which are charged to whoever they interrupt.
    pub receive_softirqs: u32,
}

impl CoreUse {
    /// Reads the accounts of `core`.
    pub fn read(core: usize) -> Result<Self> {
        let ticks_a_second = sysconf(SysconfVar::CLK_TCK)?.context("the clock's tick is unknown")?;
        let ticks =
            idle_ticks(&fs::read_to_string("/proc/stat")?, core).context("cannot parse /proc/stat")?;
        Ok(Self {
            idle: Duration::from_secs_f64(ticks as f64 / ticks_a_second as f64),
            receive_softirqs: receive_softirqs(&fs::read_to_string("/proc/softirqs")?, core)
                .context("cannot parse /proc/softirqs")?,
        })
    }
}

fn row<'a>(table: &'a str, name: &str) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
    table.lines().map(str::split_whitespace).find_map(|mut row| (row.next()? == name).then_some(row))
}

fn idle_ticks(stat: &str, core: usize) -> Option<u64> {
    // The fourth and fifth columns: idle, and idle while a task waits for a disk.
    row(stat, &format!("cpu{core}"))?.skip(3).take(2).map(|ticks| ticks.parse::<u64>().ok()).sum()
}

fn receive_softirqs(softirqs: &str, core: usize) -> Option<u32> {
    let heading = format!("CPU{core}");
    let column = softirqs.lines().next()?.split_whitespace().position(|name| name == heading)?;
    row(softirqs, "NET_RX:")?.nth(column)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_core_is_read_from_its_own_row_or_column() {
        let stat = "cpu  9 9 9 9 9\ncpu10 1 2 3 400 50 6\ncpu1 1 2 3 40 5 6\n";
        assert_eq!([1, 10, 2].map(|core| idle_ticks(stat, core)), [Some(45), Some(450), None]);
        let softirqs = "   CPU0  CPU2\n NET_TX: 1 2\n NET_RX: 30 40\n";
        assert_eq!([0, 1, 2].map(|core| receive_softirqs(softirqs, core)), [Some(30), None, Some(40)]);
    }

    #[test]
    fn the_cores_must_differ_and_exist() {
        assert_eq!("3,1".parse(), Ok(Cores { tester: 3, forwarder: 1 }));
        assert!("1,1".parse::<Cores>().is_err());
        let error = Cores::choose(Some(Cores { tester: 100_000, forwarder: 0 })).unwrap_err();
        assert!(error.to_string().contains("core 100000 is not available"));
    }
}
