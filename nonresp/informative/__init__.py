"""What can be said when responding may depend on the outcome, and no follow-up has measured it."""
