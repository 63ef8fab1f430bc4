"""The Flink job.

`__main__` is what `flink run` calls: it reads `settings/`, checks `kafka/`, makes the `environment`
with `options` that are exact, and builds the `topology`. `local/` starts a broker or Flink on this
machine, and `errors` has what it raises. `cli` only forwards to the command line in
`segstream.tools`.
"""
