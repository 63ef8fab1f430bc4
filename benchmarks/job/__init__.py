"""The job's benchmarks, on the `rig`: backlogs, `formats`, a `fleet` at 1 Hz, and its `sizing`."""
