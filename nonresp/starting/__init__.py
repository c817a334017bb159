"""What a new analysis starts from: a guess at its keys, an example, and the schema."""
