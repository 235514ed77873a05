"""Link tests that run for days: their points, checkpoints, clusters and replay."""
