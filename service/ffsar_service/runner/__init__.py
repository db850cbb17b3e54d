"""What touches the outside world: files, Kafka, the clock, threads and signals."""
