"""The ffsar service: files and Kafka in, focused and retracked records out. Internal; use the CLI."""

__version__ = "0.1.0"
