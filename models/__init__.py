"""The description of a skeleton, and the built-in models."""
