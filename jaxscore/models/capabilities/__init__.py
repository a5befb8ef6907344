"""What a model may offer besides its recursion. Each class holds the defaults of a few hooks."""
