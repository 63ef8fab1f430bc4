"""The Flink job, and the tools around it.

`__main__` is what `flink run` calls: it reads `settings/`, checks `kafka/`, makes the `environment`
and builds the `topology`. `cli/` is the `segstream` command. It reads recordings with `files/`,
scores them with `evaluation/`, looks at topics with `inspection/`, serves the live page with
`web/`, and starts a broker or Flink on this machine with `local/`. `naming` knows what the name of
a field or a column suggests.
"""
