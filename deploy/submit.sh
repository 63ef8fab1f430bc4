#!/usr/bin/env bash
# Submit the job to the session cluster, unless a job runs there already: a second one would
# fence the first one's Kafka transactions. The job resumes from $SAVEPOINT if that is set, or else
# from the newest savepoint or checkpoint under $STATE_DIR.
set -euo pipefail

jobs=$(flink list)
if grep -E ' : [0-9a-f]{32} : ' <<<"$jobs"; then
  echo "A job is running already. Nothing was submitted."
  exit 0
fi

state=${STATE_DIR:-/flink-data}
newest=
for file in "$state"/savepoints/*/_metadata "$state"/checkpoints/*/chk-*/_metadata; do
  if [[ $file -nt $newest ]]; then newest=$file; fi
done
from=${SAVEPOINT:-${newest%/_metadata}}
echo "Starting from ${from:-no state}."
exec flink run --detached ${from:+--fromSavepoint "$from"} -pym segstream.job "$@"
