"""Files of messages: JSON, line protocol, and what Kafka's tools print of a topic.

`dump` is the way in. `scanning` cuts the text into messages, and `envelopes` takes each out of what
a tool has wrapped it in. `tabulation` lays the first ones out as a table, with `documents` for JSON
that holds whole columns. From that table's roles, `fitting` finds the job's `[fields]`, with which
`replay` takes all messages through the job's own decoder. JSON that no `[fields]` fit is read
as a table.
"""
