"""From a record's bytes to readings. A fault raises `Rejection`, and becomes a dead letter.

A format turns bytes into plain values: `json`, `line_protocol`, `serializers` for Kafka's binary
numbers and keys, and `schemas/` for Avro and Protobuf. `recognition` names the format of bytes that
are in another.

`decoder` is the way in. Its `readers/` call the format, apply the `conventions` of well-known
producers, find each reading's parts by their `paths`, and have `names` and `timestamps` read them.
`births` completes Sparkplug's metrics, and `senml` the records of a pack.
`field_names` says what a field's name suggests. `batching` gathers the readings by stream. `limits`
bounds them all, and `diagnostics` says where the settings do not fit the messages.
"""
