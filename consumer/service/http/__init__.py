"""What a replica serves: metrics, health and the status page."""
