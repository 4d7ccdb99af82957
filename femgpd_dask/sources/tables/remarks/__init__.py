"""What a table says of its values: whose and what they are, their flags, periods and units."""
