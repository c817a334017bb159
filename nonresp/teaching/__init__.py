"""What the book's lessons and its ledger need. Nothing else in the package imports this."""
