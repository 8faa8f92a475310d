# One machine, with its own Kafka. Put pvstream.toml, and any secrets in pvstream.env, beside this file.
name: pvstream

x-pvstream: &pvstream
  image: pvstream
  build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
  init: true
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}
  env_file: [{path: pvstream.env, required: false}]
  environment:
    PVSTREAM_DEFAULT_KAFKA: kafka:19092
    PVSTREAM_CONFIG: /etc/pvstream.toml
    PVSTREAM_DEFAULT_CONSOLE__HOST: 0.0.0.0
  volumes:
    - home:/var/lib/pvstream
    - ./pvstream.toml:/etc/pvstream.toml:ro

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/19092"]
      interval: 5s
      start_period: 60s
  detect:
    <<: *pvstream
    stop_grace_period: 1m
  notify:
    <<: *pvstream
    command: [notify]
  serve:
    <<: *pvstream
    command: [serve]
    ports: ["127.0.0.1:8050:8050"]
  nightly:
    <<: *pvstream
    entrypoint: [sh, -c]
    # Sleeps until the next 00:20 UTC.
    command: ['while sleep $$((86400 - ($$(date +%s) - 1200) % 86400)); do pvstream refit; pvstream analyze; done']

volumes:
  home:
  kafka:
