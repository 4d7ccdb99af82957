"""What follows a fit: synchronization, composites, diagnostics and return levels."""
