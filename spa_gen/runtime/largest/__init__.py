"""The largest single claim of a model or a book, from the tails of its claims."""
