"""The weather on event days."""
