"""The live monitor: one page, JSON and Prometheus metrics on loopback."""
