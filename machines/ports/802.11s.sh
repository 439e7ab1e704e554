# An 802.11s mesh that does not forward by itself.
. machines/lib/radios.sh

join() { on "$1" iw dev w0 mesh join asnp freq 2412 HT20 mesh_fwding=0; }

# A peer that misses a quick return keeps its old state for the station, and loses its unicasts, plain IP's too.
rejoin() {
    local node mac
    mac=$(link_property "$1" w0 address)
    for node in 1 3; do on $node iw dev w0 station del "$mac" || true; done
    join "$1"
}

add_radios mp
for node in 1 2 3; do join $node; done
