"""Which signal is the pulse, and whether it is one."""
