"""The methods behind the two relaxations: their dual functions, and one ascent for both."""
