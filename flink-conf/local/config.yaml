# The whole cluster in one JVM, for `run`, `demo` and `serve`. The [flink] table of the configuration file
# overrides any option. The folders, the web UI's port and the parallelism are set at each start.
execution.target: local

# Every port is loopback. The REST port also needs a certificate that is made at each start.
rest.address: 127.0.0.1
rest.bind-address: 127.0.0.1
jobmanager.rpc.address: 127.0.0.1
jobmanager.bind-host: 127.0.0.1
taskmanager.host: 127.0.0.1
taskmanager.bind-host: 127.0.0.1
web.submit.enable: false
web.cancel.enable: false

# Messages are batches already, so each is sent at once. That also saves a flushing thread for every edge.
execution.buffer-timeout.interval: 0ms
pipeline.object-reuse: true
# Event time is the match stage's own, so Flink's watermarks would only wake idle operators.
pipeline.auto-watermark-interval: 0ms
taskmanager.memory.network.min: 128mb
taskmanager.memory.network.max: 128mb

# Operators work from caches and mostly only write state, which suits RocksDB: off the heap, and incremental.
state.backend.type: rocksdb
state.backend.rocksdb.timer-service.factory: heap
taskmanager.memory.managed.size: 512mb
# In managed memory, RocksDB's cache would fill for hours with blocks of files that are gone.
state.backend.rocksdb.memory.managed: false
state.backend.rocksdb.block.cache-size: 1mb
state.backend.rocksdb.writebuffer.size: 16mb
execution.checkpointing.incremental: true
# `serve` turns on the changelog, so a checkpoint writes only what has changed. RocksDB's own files follow now and
# then. Until they do, each checkpoint lists the changes since, which is why that is often.
state.changelog.periodic-materialize.interval: 30s
state.changelog.dstl.dfs.batch.persist-delay: 2ms
# What is inlined is written again by every checkpoint.
execution.checkpointing.data-inline-threshold: 1kb
execution.checkpointing.write-buffer-size: 262144
state.backend.rocksdb.log.level: WARN_LEVEL
state.backend.rocksdb.log.max-file-size: 1mb
execution.checkpointing.externalized-checkpoint-retention: RETAIN_ON_CANCELLATION
# Under exactly-once delivery, readers see an event when the next checkpoint completes. The service asks for one as
# soon as there is an event, so this interval is only for a job at rest.
execution.checkpointing.interval: 30s
execution.checkpointing.min-pause: 200ms
execution.checkpointing.tolerable-failed-checkpoints: 3

# Never give up: a broker that is away comes back.
restart-strategy.type: exponential-delay
restart-strategy.exponential-delay.initial-backoff: 500ms
restart-strategy.exponential-delay.max-backoff: 30s
restart-strategy.exponential-delay.reset-backoff-threshold: 1min
# A long call into Python, such as a large first join, must not pass for a dead TaskManager.
heartbeat.timeout: 5min
metrics.fetcher.update-interval: 1s

# Only for python.execution-mode: process, which is used where Python has no shared library.
python.operator-chaining.enabled: false

# To export metrics (this reporter listens on every interface):
# metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
# metrics.reporter.prom.port: 9249
