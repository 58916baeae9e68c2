"""Windows over streams: LUBM and the Aarhus sensors, from files and from Kafka."""
