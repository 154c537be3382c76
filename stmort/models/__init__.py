"""Model families. Each is a frozen specification whose `fit` returns a `Fit`."""
