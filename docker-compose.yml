# Kafka, a Flink cluster, the job, and a producer of generated sensors.
#
#   docker compose up --build --detach
#   docker compose run --rm watch
#
# The live page is on localhost:8765, Flink's dashboard on localhost:8081, the metrics on
# localhost:9249 and Kafka on localhost:9092.
name: segstream

x-segstream: &segstream
  image: segstream:local
  pull_policy: never  # The jobmanager service builds it, once for all.
  # apache-flink has no wheel for Linux on ARM.
  platform: linux/amd64
  # As process 1, Python would ignore the signal to stop.
  init: true
  environment:
    # Without it, the image's entry point makes each container its own JobManager.
    JOB_MANAGER_RPC_ADDRESS: jobmanager
    SEGSTREAM_KAFKA_BOOTSTRAP_SERVERS: kafka:19092
  volumes:
    - flink-data:/flink-data
    - ./flink-conf/job.toml:/etc/segstream/job.toml:ro

services:
  kafka:
    image: &kafka-image apache/kafka:4.1.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka-data:/var/lib/kafka/data
    # The image drops all of its defaults once any setting is given.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      retries: 10

  topics:
    image: *kafka-image
    depends_on:
      kafka: { condition: service_healthy }
    command:
      - bash
      - -ec
      - |
        for topic in readings change-points dead-letters; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 \
            --create --if-not-exists --partitions 4 --topic "$$topic"
        done

  jobmanager:
    <<: *segstream
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [jobmanager]
    restart: unless-stopped
    ports:
      - 127.0.0.1:8081:8081
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:8081/overview"]
      interval: 5s
      retries: 30

  taskmanager:
    <<: *segstream
    command: [taskmanager]
    restart: unless-stopped
    depends_on:
      jobmanager: { condition: service_healthy }
    ports:
      - 127.0.0.1:9249:9249
    healthcheck:
      test: [CMD, curl, --fail, --silent, --output, /dev/null, "http://localhost:9249/metrics"]
      interval: 5s
      retries: 30

  job:
    <<: *segstream
    command: [bash, /opt/segstream/submit.sh, --config, /etc/segstream/job.toml]
    depends_on:
      topics: { condition: service_completed_successfully }
      taskmanager: { condition: service_healthy }

  producer:
    <<: *segstream
    command: [segstream, demo, --feed, --config, /etc/segstream/job.toml]
    depends_on:
      job: { condition: service_completed_successfully }

  page:
    <<: *segstream
    # A published port does not lead to the container's own loopback.
    command: [segstream, watch, --config, /etc/segstream/job.toml, --web, --host, 0.0.0.0]
    restart: unless-stopped
    depends_on:
      topics: { condition: service_completed_successfully }
    ports:
      - 127.0.0.1:8765:8765

  watch:
    <<: *segstream
    command: [segstream, watch, --config, /etc/segstream/job.toml]
    profiles: [tools]

volumes:
  flink-data:
  kafka-data:
