#!/usr/bin/env bash
# Submit the job to the session cluster, unless a job runs there already: a second one would
# fence the first one's Kafka transactions. Set SAVEPOINT to resume from a savepoint or checkpoint.
set -euo pipefail

jobs=$(flink list --running)
if grep -E ' : [0-9a-f]{32} : ' <<<"$jobs"; then
  echo "A job is running already. Nothing was submitted."
  exit 0
fi
exec flink run --detached ${SAVEPOINT:+--fromSavepoint "$SAVEPOINT"} -pym segstream.job "$@"
