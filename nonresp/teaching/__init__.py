"""Support for the book's lessons and its ledger. Nothing else in the package imports this."""
