# Flink's configuration for segstream: the compose file, the image and the tests all use it.
# What the job itself needs (checkpoint interval, Python tuning) is set by the job; see job.toml.

jobmanager.rpc.address: jobmanager
jobmanager.bind-host: 0.0.0.0
jobmanager.memory.process.size: 1600m
rest.address: jobmanager
rest.bind-address: 0.0.0.0
# Jobs arrive through `flink run`. The dashboard needs no upload form.
web.submit.enable: false

taskmanager.bind-host: 0.0.0.0
taskmanager.numberOfTaskSlots: 2
taskmanager.memory.process.size: 3584m
# Each submitted job leaves about 40 MB of classes loaded, which would soon fill the usual 256m.
taskmanager.memory.jvm-metaspace.size: 768m
# The JVM's optimising compiler would take a tenth of a core, for many minutes after each start, on
# code that runs only a few times a second. These are thirty times its usual thresholds.
env.java.opts.taskmanager: >-
  -XX:Tier4InvocationThreshold=150000
  -XX:Tier4MinInvocationThreshold=18000
  -XX:Tier4CompileThreshold=450000
  -XX:Tier4BackEdgeThreshold=1200000

python.executable: /opt/segstream/bin/python
python.client.executable: /opt/segstream/bin/python

# hashmap suits a few hundred streams, whose state fits in the heap. Savepoints move between the two.
state.backend.type: rocksdb
execution.checkpointing.incremental: true
execution.checkpointing.dir: file:///flink-data/checkpoints
execution.checkpointing.savepoint-dir: file:///flink-data/savepoints
execution.checkpointing.externalized-checkpoint-retention: RETAIN_ON_CANCELLATION
execution.checkpointing.num-retained: 2

metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
metrics.reporter.prom.port: 9249

# Flink needs these on Java 17. A config.yaml replaces the distribution's, so they stand here too.
env.java.opts.all: >-
  --add-exports=java.rmi/sun.rmi.registry=ALL-UNNAMED
  --add-exports=jdk.compiler/com.sun.tools.javac.api=ALL-UNNAMED
  --add-exports=jdk.compiler/com.sun.tools.javac.file=ALL-UNNAMED
  --add-exports=jdk.compiler/com.sun.tools.javac.parser=ALL-UNNAMED
  --add-exports=jdk.compiler/com.sun.tools.javac.tree=ALL-UNNAMED
  --add-exports=jdk.compiler/com.sun.tools.javac.util=ALL-UNNAMED
  --add-exports=java.security.jgss/sun.security.krb5=ALL-UNNAMED
  --add-opens=java.base/java.lang=ALL-UNNAMED
  --add-opens=java.base/java.net=ALL-UNNAMED
  --add-opens=java.base/java.io=ALL-UNNAMED
  --add-opens=java.base/java.nio=ALL-UNNAMED
  --add-opens=java.base/sun.nio.ch=ALL-UNNAMED
  --add-opens=java.base/java.lang.reflect=ALL-UNNAMED
  --add-opens=java.base/java.text=ALL-UNNAMED
  --add-opens=java.base/java.time=ALL-UNNAMED
  --add-opens=java.base/java.util=ALL-UNNAMED
  --add-opens=java.base/java.util.concurrent=ALL-UNNAMED
  --add-opens=java.base/java.util.concurrent.atomic=ALL-UNNAMED
  --add-opens=java.base/java.util.concurrent.locks=ALL-UNNAMED
