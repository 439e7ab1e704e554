# Notes what the lab makes, and clears what is left of it once the lab's end of the pipe closes.
names=
pids=
while read -r kind value; do
    case $kind in
    namespace) names="$names $value" ;;
    process) pids="$pids $value" ;;
    esac
done

for name in $names; do
    [ -e "/run/netns/$name" ] || continue
    # Ids are reused, and users enter namespaces: only a process that is on both lists is ours.
    for pid in $(ip netns pids "$name"); do
        case "$pids " in
        *" $pid "*) kill -KILL "$pid" ;;
        esac
    done
    ip netns delete "$name"
done
