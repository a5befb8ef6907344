"""The stages of a search, and the rule that ends it."""
