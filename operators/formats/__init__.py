"""From a record's bytes to readings. A fault raises `Rejection`, and becomes a dead letter.

A format turns bytes into plain values: `json`, `line_protocol`, `serializers` for Kafka's binary
numbers and keys, and `schemas/` for Avro and Protobuf. `recognition` names the format of bytes that
are in another.

`decoder` is the way in. `splitting` calls the format, applies the conventions in `dialects`, and
cuts the message into its readings. In each, `fields` finds the parts by their `paths`, and has
`names`, `timestamps` and `samples` read them. `batching` gathers the readings by stream. `limits`
bounds them all, and `oversight` says where the settings do not fit the messages.
"""
