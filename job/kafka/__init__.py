"""Talking to Kafka.

`clients` puts the [kafka] settings in the terms of Java's client and of Python's. With those,
`preflight` checks the brokers before a start, and `connectors` makes the job's source and sink.
"""
