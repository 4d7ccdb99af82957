"""Which time a rain value covers, and the totals of days."""
