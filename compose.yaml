# UNTESTED: this file has never been run, as the project's machines have no Docker engine.
#   SPARQLWATCH_TOKEN=$(openssl rand -hex 16) docker compose up --build
# Only the API is published, and only on the host's loopback. Flink's REST port has no password: keep it inside.
services:
  kafka:
    image: apache/kafka:4.1.2
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]

  jobmanager:
    build: .
    image: sparqlwatch
    command: >-
      /opt/flink/bin/jobmanager.sh start-foreground
      -Djobmanager.rpc.address=jobmanager -Djobmanager.bind-host=0.0.0.0
      -Drest.address=jobmanager -Drest.bind-address=0.0.0.0
    volumes: ["state:/state"]
    restart: unless-stopped

  taskmanager:
    image: sparqlwatch
    command:
      - sh
      - -c
      - >-
        exec /opt/flink/bin/taskmanager.sh start-foreground -Djobmanager.rpc.address=jobmanager
        -Dtaskmanager.bind-host=0.0.0.0 -Dtaskmanager.host=$$(hostname -i)
    deploy: {replicas: 2}
    depends_on: [jobmanager]
    volumes: ["state:/state"]
    restart: unless-stopped

  sparqlwatch:
    image: sparqlwatch
    command: >-
      sparqlwatch serve --host 0.0.0.0 --state-dir /state --parallelism 2
      --kafka kafka:9092 --flink http://jobmanager:8081
    environment:
      SPARQLWATCH_TOKEN: ${SPARQLWATCH_TOKEN:?set SPARQLWATCH_TOKEN}
    ports: ["127.0.0.1:8642:8642"]
    depends_on: [kafka, jobmanager, taskmanager]
    volumes: ["state:/state"]
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  kafka:
  state:
