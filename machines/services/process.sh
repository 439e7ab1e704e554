# The relay is a plain process, like the ends.

relay_start() { spawn 2; }
relay_reload() { kill -HUP "${pids[2]:?}"; }
relay_kill_and_restart() { end_process 2 KILL 137 && spawn 2; }
relay_stop() { end_process 2 TERM 0; }
relay_log() { :; }
