//! The host's pages.

use std::fs;

use nix::unistd::{SysconfVar, sysconf};

pub fn page_size() -> u64 {
    sysconf(SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |bytes| bytes as u64)
}

/// The size of the huge pages that a mapping gets: 2 MiB on most hosts, but 512 MiB on some arm64 ones.
pub fn huge_page_size() -> u64 {
    default_huge_page(&fs::read_to_string("/proc/meminfo").unwrap_or_default()).unwrap_or(2 << 20)
}

fn default_huge_page(meminfo: &str) -> Option<u64> {
    let line = meminfo.lines().find_map(|line| line.strip_prefix("Hugepagesize:"))?;
    let kib: u64 = line.trim().strip_suffix(" kB")?.parse().ok()?;
    (kib != 0).then_some(kib * 1024)
}

/// The huge pages that no one has a claim on, and those that the kernel may add on demand.
pub fn free_huge_pages() -> u64 {
    let directory = format!("/sys/kernel/mm/hugepages/hugepages-{}kB", huge_page_size() / 1024);
    let count = |name| {
        let text = fs::read_to_string(format!("{directory}/{name}_hugepages"));
        text.ok().and_then(|text| text.trim().parse::<u64>().ok()).unwrap_or(0)
    };
    count("free").saturating_sub(count("resv")) + count("nr_overcommit").saturating_sub(count("surplus"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_of_a_huge_page_is_the_kernels() {
        let meminfo = "HugePages_Surp:        0\nHugepagesize:     524288 kB\nHugetlb:               0 kB\n";
        assert_eq!(default_huge_page(meminfo), Some(512 << 20));
        assert_eq!(default_huge_page("MemTotal: 1 kB\n"), None);
    }
}
