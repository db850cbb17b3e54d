"""What `ffsar demo` runs: the processor alone, or with `--kafka` the whole chain from granules to an archive."""
