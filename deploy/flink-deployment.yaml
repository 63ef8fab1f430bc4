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
    python.executable: /opt/segstream/bin/python
    python.client.executable: /opt/segstream/bin/python
    state.backend.type: rocksdb
    execution.checkpointing.incremental: "true"
    execution.checkpointing.dir: file:///flink-data/checkpoints
    execution.checkpointing.savepoint-dir: file:///flink-data/savepoints
    high-availability.type: kubernetes
    high-availability.storageDir: file:///flink-data/high-availability
    metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
    metrics.reporter.prom.port: "9249"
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
