# The relay is the package's service, just as it comes.
. machines/lib/systemd.sh

install_package
