"""The one place that starts or joins a cluster, and runs named futures on it."""
