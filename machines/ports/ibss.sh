# An ad-hoc network. Its BSSID is fixed, so that the ends need not merge cells.
. machines/lib/radios.sh

join() { on "$1" iw dev w0 ibss join asnp 2412 HT20 fixed-freq 02:00:00:00:ad:0c; }

add_radios ibss
for node in 1 2 3; do join $node; done
