# The whole system on one machine, to try it out: docker compose -f deploy/compose.yaml up --build
# Nothing here asks for a password, so every port is published on loopback only.
name: fieldwatch

x-fieldwatch: &fieldwatch
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    FIELDWATCH_KAFKA: kafka:19092
    FIELDWATCH_REDIS: redis://redis:6379
  volumes: ["./network:/etc/fieldwatch:ro"]
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    kafka: { condition: service_healthy }
    redis: { condition: service_healthy }

x-replica: &replica
  <<: *fieldwatch
  command: [run, network.toml]
  healthcheck:
    test:
      - CMD
      - python3
      - -c
      - from urllib.request import urlopen; urlopen("http://127.0.0.1:9464/readyz")
    interval: 10s
    timeout: 5s
    start_period: 2m

services:
  replica-1:
    <<: *replica
    ports: ["127.0.0.1:9464:9464"]

  replica-2:
    <<: *replica
    ports: ["127.0.0.1:9465:9464"]

  feed:
    <<: *fieldwatch
    # With heavy tails, level shifts would add up without bound in an endless feed.
    command: [simulate, network.toml, --live, --missing, "0.05", --parameter, tails=0]

  kafka:
    image: apache/kafka:4.2.2
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The defaults need three brokers, and no transaction would begin.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 1m

  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fieldwatch.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/fieldwatch.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/fieldwatch.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/fieldwatch.json:ro

volumes:
  kafka:
  redis:
  prometheus:
