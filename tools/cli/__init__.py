"""The `segstream` command. Results go to stdout, and all else to stderr.

`app` lists the `commands/`, and turns `errors` into exit codes. The rest is what commands share:
`flags`, `help` and `job_file` for settings; `connection` for Kafka; `terminal` and `views/` for
output. `inputs` reads recordings, and `demo_sensors` makes some up. `readings` turns them into
messages, and `streams` segments them without Flink, keeping a `trace` for the plot. For a stream
with no change, `advice` tries other settings.
"""

from .app import main

__all__ = ["main"]
