"""Event synchronization between stations, and the regions that follow."""
