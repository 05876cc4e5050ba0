"""Judging the plates against the motion before any fit. docs/capture-checks.md describes it."""
