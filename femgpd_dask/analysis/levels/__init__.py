"""What a fit says of amounts and their rarity."""
