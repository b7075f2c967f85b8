"""Support for unattended runs: recovery after a kill, and the record and message that say how a run ended."""
