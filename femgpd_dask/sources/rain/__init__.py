"""What a rain value means: its units, the time that it covers, and daily totals."""
