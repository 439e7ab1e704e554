# The relay is the image of deploy/Containerfile, run by the manual's own `podman run`.
# shellcheck disable=SC2034 # lib/routers.sh reads the arrays.

ip netns attach n2 1
files[2]=/etc/asnp/asnp.toml

watch_container() {
    pids[2]=$(podman inspect --format '{{.State.Pid}}' asnp)
    sockets[2]=/proc/${pids[2]}/root/run/asnp/control.sock
}

relay_start() {
    bash container/run
    watch_container
    await "the router in the container answers" says 2 true
    podman exec asnp asnp status
}

relay_reload() { podman kill --signal HUP asnp; }

relay_kill_and_restart() {
    unset 'pids[2]'
    podman kill asnp
    podman wait asnp
    podman start asnp
    watch_container
}

relay_stop() {
    unset 'pids[2]'
    podman stop asnp
    expect "the container stops cleanly" [ "$(podman wait asnp)" = 0 ]
    relay_log
    podman rm asnp
}

relay_log() { ! podman container exists asnp || podman logs asnp; }

modprobe overlay
mkdir -p /etc/asnp /run/cell/context
cp container/LICENSE-* asnp /run/cell/context
podman import --quiet container/base.tar localhost/base
podman build --file container/Containerfile --ignorefile container/Containerfile.dockerignore --tag asnp \
    --layers=false --network none --pull=never --build-arg BASE_IMAGE=localhost/base --build-arg BINARY=prebuilt /run/cell/context
