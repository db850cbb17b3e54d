"""What operators watch: metrics, health and logs."""
