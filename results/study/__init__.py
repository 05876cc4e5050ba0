"""Many results as one study: their cycles, measures, means and scores. See docs/study.md."""
