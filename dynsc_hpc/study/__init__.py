"""Text in, an immutable checked study out: TOML, tables, decks and expressions."""
