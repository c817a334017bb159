"""Filling the items that respondents left blank."""
