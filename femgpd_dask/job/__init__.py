"""The job: its schema, reading it from YAML, and overrides."""
