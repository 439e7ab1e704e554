# An 802.11s mesh that does not forward by itself.
. machines/lib/radios.sh

join() { on "$1" iw dev w0 mesh join asnp freq 2412 HT20 mesh_fwding=0; }

add_radios mp
for node in 1 2 3; do join $node; done
