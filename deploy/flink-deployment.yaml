# segstream under the Flink Kubernetes operator, 1.13 or later. Before applying it, set the image,
# the brokers, and a storage class that many pods can mount. See docs/operations.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: segstream-job
data:
  job.toml: |
    [kafka]
    bootstrap_servers = "kafka:9092"

    [input]
    topics = ["readings"]

    [output]
    events = "change-points"
    dead_letters = "dead-letters"

    [job]
    cache_mb = 768  # for each slot's Python worker, within the TaskManager's limit below
    wait_ms = 300000  # a JobManager that starts during an outage of Kafka waits for it
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: segstream-state
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: segstream
spec:
  image: segstream:local
  flinkVersion: v2_2
  serviceAccount: flink
  # The operator replaces the image's config.yaml with these.
  flinkConfiguration:
    taskmanager.numberOfTaskSlots: "2"
    # The JVM may use all of the pod's request. The Python workers need room above it.
    kubernetes.taskmanager.memory.limit-factor: "1.5"
    # Otherwise a job that fails for good, as when that wait is over, stays FAILED.
    kubernetes.operator.job.restart.failed: "true"
    # As in flink-conf/config.yaml, these spare the JVM from compiling code that seldom runs.
    env.java.opts.taskmanager: >-
      -XX:Tier4InvocationThreshold=150000
      -XX:Tier4MinInvocationThreshold=18000
      -XX:Tier4CompileThreshold=450000
      -XX:Tier4BackEdgeThreshold=1200000
    python.executable: /opt/segstream/bin/python
    python.client.executable: /opt/segstream/bin/python
    state.backend.type: rocksdb
    # Events show at checkpoints. With upgradeMode last-state, the operator's default is 5 minutes.
    execution.checkpointing.interval: 5s
    execution.checkpointing.num-retained: "2"
    execution.checkpointing.incremental: "true"
    execution.checkpointing.dir: file:///flink-data/checkpoints
    execution.checkpointing.savepoint-dir: file:///flink-data/savepoints
    high-availability.type: kubernetes
    high-availability.storageDir: file:///flink-data/high-availability
    metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
    metrics.reporter.prom.port: "9249"
  # The operator replaces the image's logging too, which keeps secrets out of the log.
  logConfiguration:
    log4j-console.properties: |
      # Logging of a JobManager or TaskManager in the foreground, as in a container.
      rootLogger.level = ${env:ROOT_LOG_LEVEL:-INFO}
      rootLogger.appenderRef.console.ref = Console

      # Each Kafka client would list its whole configuration, and exactly-once makes many clients.
      logger.kafka.name = org.apache.flink.kafka.shaded
      logger.kafka.level = WARN
      logger.plainKafka.name = org.apache.kafka
      logger.plainKafka.level = WARN

      # It would list the environment, and mask only the variables whose names sound secret.
      logger.environment.name = org.apache.flink.client.python.PythonEnvUtils
      logger.environment.level = WARN

      appender.console.name = Console
      appender.console.type = CONSOLE
      appender.console.layout.type = PatternLayout
      appender.console.layout.pattern = %d{ISO8601} %-5p %c{1.} - %m%n
  jobManager:
    resource:
      cpu: 1
      memory: 2g
  taskManager:
    resource:
      cpu: 2
      memory: 4g
  podTemplate:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9249"
    spec:
      # As process 1, the JVM would leave two zombies behind each Python worker that ends.
      shareProcessNamespace: true
      securityContext:
        runAsUser: 9999
        fsGroup: 9999
      containers:
        - name: flink-main-container
          ports:
            - name: metrics
              containerPort: 9249
          env:
            - name: KAFKA_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: segstream-kafka
                  key: password
                  optional: true
          volumeMounts:
            - name: job
              mountPath: /etc/segstream
            - name: state
              mountPath: /flink-data
      volumes:
        - name: job
          configMap:
            name: segstream-job
        - name: state
          persistentVolumeClaim:
            claimName: segstream-state
  job:
    jarURI: local:///opt/flink/opt/flink-python-2.2.1.jar
    entryClass: org.apache.flink.client.python.PythonDriver
    # Flink's arguments come before the job's.
    args:
      - -pyclientexec
      - /opt/segstream/bin/python
      - -pym
      - segstream.job
      - --config
      - /etc/segstream/job.toml
    parallelism: 2
    upgradeMode: savepoint
  # Raise this after editing the ConfigMap: the job then stops with a savepoint and resumes.
  restartNonce: 1
