"""Talking to Kafka.

`clients` puts the [kafka] settings in the terms of Java's client and of Python's, for which `oauth`
fetches tokens. With those, `preflight` checks the brokers before a start. `classpath` gives the job
the `jars` that it lacks, and one compiled from `java/`, of which `connectors` makes the source and
the sink.
"""
