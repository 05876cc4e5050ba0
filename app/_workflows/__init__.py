"""Whole workflows, one for each command."""
