"""The logic of each Flink operator. Nothing here imports PyFlink but `flink.py`."""
