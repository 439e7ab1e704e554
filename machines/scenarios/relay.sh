# The main job on one kind of port.
. machines/lib/cell.sh
. machines/lib/main-job.sh

expect_forecast
start_routers
main_job
