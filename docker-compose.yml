# Kafka, Redis and the workers on one machine. Only loopback can reach them.
#
#   docker compose up --wait
#   mhhs settle FOLDER --out OUT --kafka 127.0.0.1:9092
#
# `--scale worker=3` adds workers. If MHHS_CONSOLE_TOKEN is set, the console is at http://127.0.0.1:8750/, with the
# token as its password.

name: mhhs

x-mhhs: &mhhs
  build: .
  init: true
  environment:
    MHHS_KAFKA: kafka:19092
    MHHS_REDIS: redis://redis:6379
    MHHS_HTTP_HOST: ${MHHS_CONSOLE_TOKEN:+0.0.0.0}
    MHHS_CONSOLE_TOKEN: ${MHHS_CONSOLE_TOKEN:-}

x-worker: &worker
  <<: *mhhs
  command: [worker]
  restart: unless-stopped
  stop_grace_period: 60s
  volumes:
    - state:/var/lib/mhhs
  depends_on:
    topics:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    stop_grace_period: 60s
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_HEAP_OPTS: -Xms256m -Xmx1g
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: PLAIN
      KAFKA_LISTENERS: PLAIN://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAIN://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAIN:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_OFFSETS_RETENTION_MINUTES: 5270400
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_ABORT_TIMED_OUT_TRANSACTION_CLEANUP_INTERVAL_MS: 1000
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: 1000
    healthcheck:
      test: [CMD-SHELL, KAFKA_HEAP_OPTS=-Xmx64m /opt/kafka/bin/kafka-cluster.sh cluster-id --bootstrap-server kafka:19092]
      interval: 15s
      timeout: 15s
      start_period: 60s

  redis:
    image: redis:7.4.2
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes"]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      timeout: 5s
      start_period: 30s

  topics:
    <<: *mhhs
    command: [topics, create]
    healthcheck:
      disable: true
    depends_on:
      kafka:
        condition: service_healthy

  # A worker like any other, but the only one whose console is published.
  console:
    <<: *worker
    ports:
      - 127.0.0.1:8750:8750

  worker: *worker

volumes:
  kafka:
  redis:
  state:
