# The kernel describes every frame of a UMEM once for each socket on it, so many queues must not share one.
. machines/lib/cell.sh

# Free memory with the caches emptied, which leaves what the kernel cannot give back.
free_kib() {
    echo 3 >/proc/sys/vm/drop_caches
    awk '$1 == "MemFree:" { print $2 }' /proc/meminfo
}

step 64-queues
ip -n n1 link add many numrxqueues 64 numtxqueues 64 up type veth peer other numrxqueues 64 numtxqueues 64
ip -n n1 link set other up
ports[1]=many
configure 1
foreseen=$(ip netns exec n1 asnp check --config "${files[1]}" --json | jq '.memory_bytes / 1024 | floor')
before=$(free_kib)
spawn 1
await "the router has its port" says 1 '.interfaces[0].up'
expect_modes
# The process's own heap and code are not the kernel's.
own=$(awk '$1 == "RssFile:" { file = $2 } $1 == "RssAnon:" { heap = $2 } END { print file + heap }' "/proc/${pids[1]}/status")
taken=$((before - $(free_kib) - own))
grep -E '^(Rss|VmPin|VmLck)' "/proc/${pids[1]}/status"
echo "check foresaw $foreseen KiB, and the kernel took $taken KiB"
expect "the kernel's memory is within 20% of what check says" [ $((5 * taken)) -ge $((4 * foreseen)) ]
expect "the kernel's memory is within 20% of what check says" [ $((5 * taken)) -le $((6 * foreseen)) ]
end_process 1 TERM 0
