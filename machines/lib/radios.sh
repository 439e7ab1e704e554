# Gives each node a simulated radio w0. The relay hears both ends, and they do not hear each other.

# add_radios TYPE
add_radios() {
    local node=0 phy
    # Two radios hear each other if they share a bit.
    local groups=([1]=1 [2]=3 [3]=2)
    modprobe mac80211_hwsim radios=3
    for phy in /sys/class/ieee80211/*; do
        phy=${phy##*/} node=$((node + 1))
        echo "${groups[node]}" >"/sys/kernel/debug/ieee80211/$phy/hwsim/group"
        iw dev "wlan$((node - 1))" del
        iw phy "$phy" set netns name "n$node"
        on "$node" iw "phy#${phy#phy}" interface add w0 type "$1"
        ip -n "n$node" link set w0 up
    done
    # shellcheck disable=SC2034 # Routers are started on these.
    ports=([1]=w0 [2]=w0 [3]=w0)
}

# A peer that misses a quick return keeps its old state for the station, and loses its unicasts, plain IP's too.
rejoin() {
    local node mac
    mac=$(link_property "$1" w0 address)
    for node in 1 3; do on $node iw dev w0 station del "$mac" || true; done
    join "$1"
}

# The router knows a radio for one, and shares it with batman-adv.
port_steps() {
    local node
    step batman
    expect "the relay takes its port for a radio" says 2 '.interfaces[0].radio'
    for node in 1 2 3; do
        ip -n "n$node" -batch - <<END
link add bat0 up type batadv
link set w0 master bat0
address add 198.19.0.$node/24 dev bat0
END
        on "$node" batctl orig_interval 200
    done
    await "batman-adv reaches the far end" answers 198.19.0.3
    await "batman-adv carries pings" answers_all 198.19.0.3 1400
    carry
}

remove_ports() { modprobe --remove mac80211_hwsim; }
