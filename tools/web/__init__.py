"""The live page of `segstream watch --web`.

A `feed` runs the threads that read Kafka: a `follower` keeps up with the ends of some topics, and
`history` reads back from where it began. Both hand their records to `decoding`, which reads them
for the `board`. That holds all that the page knows, within fixed bounds: each stream's recent
samples as a `series`, and its `changes` and state, with `departures` from a baseline put in words.
The `server` gives a browser the files in static/, and `answers` its questions from the board, with
each signal reduced to a `curve`.

Only `server` needs the extra `web`.
"""
