# The main job on one kind of port.
. machines/lib/cell.sh
. machines/lib/main-job.sh

start_routers
main_job
