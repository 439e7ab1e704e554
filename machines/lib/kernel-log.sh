# The kernel must log no warning during a cell, but for those that say nothing about the router.

harmless=(
    # An emulated CPU is slow, and stops whenever the host is busy.
    'hrtimer: interrupt took|hpet: Lost [0-9]+ RTC'
    'clocksource|tsc: Marking TSC unstable|TSC found unstable'
    'sched: .* (throttling activated|replenish lagged)'
    'workqueue: .* hogged CPU'
    # The guest's NICs have one queue, which XDP shares with the stack.
    'virtio_net .* XDP request [0-9]+ queues but max is'
    # Simulated radios need no regulatory database.
    'regulatory\.db|firmware_class: See'
)

forget_kernel_log() { dmesg --clear; }

kernel_is_quiet() {
    local IFS='|' complaints
    dmesg
    complaints=$(dmesg --level emerg,alert,crit,err,warn | grep -vE "${harmless[*]}")
    [[ ! $complaints ]] || { echo "FAILED: the kernel said: $complaints" && false; }
}
