"""Files of messages: JSON, line protocol, and what Kafka's tools print of a topic.

`dump` is the way in. `scanning` cuts the text into messages, and `envelopes` takes each out of what
a tool has wrapped it in. `fitting` joins the reader's flags to the `[fields]` that are inferred,
with which `replay` takes all messages through the job's own decoder. JSON that no `[fields]` fit is
read as a table.
"""
