# One broker, one Redis and one worker, reachable from this machine alone.
#   CIERRE_ASSIGNMENT_SECRET=... docker compose -f deploy/compose.yaml up --build
name: cierre

# 4.3 and 4.4.0 have a fault: see docs/kafka.md. The tests run the main job on the release that is named here.
x-kafka-image: &kafka-image apache/kafka:${KAFKA_RELEASE:-4.2.2}

x-cierre: &cierre
  image: cierre:0.6.0
  # The image is built here. No registry has it.
  pull_policy: build
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Process 1 ignores SIGTERM unless it has a handler, and only a worker that has finished starting has one.
  init: true
  environment:
    CIERRE_KAFKA: kafka:19092
    CIERRE_REDIS: redis://redis:6379
    CIERRE_CLOCK: ${CIERRE_CLOCK:-wall}
    CIERRE_ASSIGNMENT_SECRET: ${CIERRE_ASSIGNMENT_SECRET:?choose a long random secret, and keep it}

services:
  # Kafka cannot open data that a later release has formatted, and would crash again and again without saying so.
  check-volume:
    image: *kafka-image
    volumes: ["kafka:/var/lib/kafka/data"]
    working_dir: /var/lib/kafka/data
    environment:
      IMAGE: *kafka-image
    entrypoint:
      - sh
      - -ec
      - |
        release=$${IMAGE##*:}
        if [ ! -e meta.properties ]; then echo "$$release" > formatted-by; fi
        # Cierre 0.1.0 left no such note.
        formatted=$$(cat formatted-by 2>/dev/null || echo 4.4.0)
        if [ "$$(printf '%s\n' "$$formatted" "$$release" | sort -V | tail -n 1)" != "$$release" ]; then
          echo "Kafka $$formatted formatted this volume, and $$release cannot open it. Nothing has been changed." \
            "To keep the data, set KAFKA_RELEASE=$$formatted. See docs/upgrading.md." >&2
          exit 1
        fi

  kafka:
    image: *kafka-image
    depends_on:
      check-volume: { condition: service_completed_successfully }
    ports: ["127.0.0.1:9092:9092"]
    restart: unless-stopped
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --list
      interval: 10s
      retries: 12

  redis:
    image: redis:8
    ports: ["127.0.0.1:6379:6379"]
    restart: unless-stopped

  topics:
    <<: *cierre
    command: [topics, create]
    depends_on:
      kafka: { condition: service_healthy }

  worker:
    <<: *cierre
    command: [run, --http, "0.0.0.0:8080", --start-without-redis]
    ports: ["127.0.0.1:8080:8080"]
    restart: unless-stopped
    stop_grace_period: 15s
    depends_on:
      topics: { condition: service_completed_successfully }
      redis: { condition: service_started }

volumes:
  kafka:
