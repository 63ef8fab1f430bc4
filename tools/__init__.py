"""All that a person runs beside the job.

`cli/` is the `segstream` command. It reads recordings with `files/`, scores them with
`evaluation/`, looks at topics with `inspection/`, and serves the live page with `web/`.

Files and topics share the rest. Both become `tables/`, in which `inference/` finds the streams,
times and channels. `dry_run` runs the job's logic with no cluster, and `topics` reads Kafka.
"""
