"""All that a person runs beside the job.

`cli/` is the `segstream` command. It reads recordings with `files/`, scores them with
`evaluation/`, looks at topics with `inspection/`, and serves the live page with `web/`. `naming`
knows what the name of a field or a column suggests, and `dry_run` runs the job's logic with no
cluster. `tables/` has rows of cells, and reads their numbers and times.
"""
