"""The logic of the job, with a folder for each part of the pipeline.

Enters: commands, endpoints' answers and stream events. Leaves: events, reports and dead letters.

In the order of the pipeline: `registry`, then `polling` or `matching` (with `subscriptions`), then `routing` (with
`windows` and `bloom`), `join` and `results`. A stage's messages lie beside it, so imports follow the data.
`circuit`, `expressions` and `patterns` evaluate SPARQL and know no stage. `runtime` connects stages to Flink.
docs/architecture.md has the diagram and a glossary.
"""
