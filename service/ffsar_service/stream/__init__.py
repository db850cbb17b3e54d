"""From bursts to records, with no I/O and no clock, so that files and Kafka give the same values.

A `Processor` takes messages and decides which cells are ready. An `Engine` then focuses and
retracks those cells, on any number of threads.
"""
