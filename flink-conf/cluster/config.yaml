# A standalone cluster. Point FLINK_CONF_DIR at a copy of this folder on every machine. `serve --flink` also
# submits the job with these options. See docs/guides/cluster.md.

# Loopback until you say otherwise: Flink's ports have no authentication. On several machines, set the two
# addresses to the JobManager's host and the bind options to an interface of a private network.
jobmanager.rpc.address: 127.0.0.1
rest.address: 127.0.0.1
jobmanager.bind-host: 127.0.0.1
rest.bind-address: 127.0.0.1
taskmanager.host: 127.0.0.1
taskmanager.bind-host: 127.0.0.1

# In thread mode the operators of a TaskManager share one interpreter lock, so start one TaskManager with one
# slot for each core. Python's memory, where the indexes are, comes on top of the process size.
python.execution-mode: thread
python.operator-chaining.enabled: false
# In process mode, also set python.fn-execution.bundle.time: 10. A record waits that long at each stage.
taskmanager.numberOfTaskSlots: 1
taskmanager.memory.process.size: 2g
jobmanager.memory.process.size: 1g
env.java.opts.all: >-
  --add-opens=java.base/java.lang=ALL-UNNAMED --add-opens=java.base/java.lang.reflect=ALL-UNNAMED
  --add-opens=java.base/java.io=ALL-UNNAMED --add-opens=java.base/java.net=ALL-UNNAMED
  --add-opens=java.base/java.nio=ALL-UNNAMED --add-opens=java.base/java.text=ALL-UNNAMED
  --add-opens=java.base/java.time=ALL-UNNAMED --add-opens=java.base/java.util=ALL-UNNAMED
  --add-opens=java.base/java.util.concurrent=ALL-UNNAMED --add-opens=java.base/java.util.concurrent.atomic=ALL-UNNAMED
  --add-opens=java.base/java.util.concurrent.locks=ALL-UNNAMED --add-opens=java.base/sun.nio.ch=ALL-UNNAMED

# Messages are batches already, so each is sent at once. That also saves a flushing thread for every edge.
execution.buffer-timeout.interval: 0ms
pipeline.object-reuse: true
# Event time is the match stage's own, so Flink's watermarks would only wake idle operators.
pipeline.auto-watermark-interval: 0ms

# Operators work from caches and mostly only write state, which suits RocksDB: off the heap, and incremental.
state.backend.type: rocksdb
state.backend.rocksdb.timer-service.factory: heap
execution.checkpointing.incremental: true
# With these two, `serve` turns on the changelog, so a checkpoint writes only what has changed. TaskManagers read
# them from this file alone. The path must be this one below the service's --state-dir, which it keeps tidy.
# state.changelog.storage: filesystem
# state.changelog.dstl.dfs.base-path: file:///shared/sparqlwatch/checkpoints/changelog
# RocksDB's own files then follow now and then. Until they do, each checkpoint lists the changes since.
state.changelog.periodic-materialize.interval: 30s
state.changelog.dstl.dfs.batch.persist-delay: 2ms
# What is inlined is written again by every checkpoint.
execution.checkpointing.data-inline-threshold: 1kb
execution.checkpointing.write-buffer-size: 262144
state.backend.rocksdb.log.level: WARN_LEVEL
state.backend.rocksdb.log.max-file-size: 1mb
execution.checkpointing.externalized-checkpoint-retention: RETAIN_ON_CANCELLATION
# Under exactly-once delivery, readers see an event when the next checkpoint completes.
execution.checkpointing.interval: 1s
execution.checkpointing.min-pause: 500ms
execution.checkpointing.tolerable-failed-checkpoints: 3
# For `flink run`, name storage that every machine reaches. `serve` uses its --state-dir.
# execution.checkpointing.dir: file:///shared/sparqlwatch/checkpoints
# execution.checkpointing.savepoint-dir: file:///shared/sparqlwatch/savepoints

# Never give up: a TaskManager or a broker that is away comes back.
restart-strategy.type: exponential-delay
restart-strategy.exponential-delay.initial-backoff: 1s
restart-strategy.exponential-delay.max-backoff: 30s
restart-strategy.exponential-delay.reset-backoff-threshold: 1min
# A killed TaskManager is noticed after two heartbeats that cannot be sent.
heartbeat.interval: 2s

# Prometheus. Its server listens on every interface and cannot be held to loopback, so it is off until you
# add `prom` to this list. Each process takes the first free port of the range.
metrics.reporters: none
metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
metrics.reporter.prom.port: 9249-9259
