"""The service and its commands. Nothing here is a public Python interface."""
