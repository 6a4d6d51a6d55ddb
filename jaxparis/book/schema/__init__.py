"""The fields of books, markets, term sheets and flags: their names, kinds and units."""
