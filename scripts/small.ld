/* A panic aborts, so unwinding tables serve only backtraces, which a stripped binary cannot name anyway. */
SECTIONS { /DISCARD/ : { *(.eh_frame .gcc_except_table .gcc_except_table.*) } } INSERT AFTER .text;
