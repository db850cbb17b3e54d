"""Mission files: constants, readers that turn them into bursts, and writers of simulated ones."""
