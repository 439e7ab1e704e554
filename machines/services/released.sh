# The relay is the service of the released package.
. machines/lib/systemd.sh

dpkg --purge asnp
rm -rf /etc/asnp
dpkg --install released.deb
