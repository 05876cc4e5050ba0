"""The pytest plugin behind `--with-data`, which completes a run that had no public data."""

import pytest

from tests.support.data import ABSENT, DATA

_KEY = "natgait/finished-without-data"


def _lacked_data(report):
    """A skipped test reports its file, its line and the reason."""
    return isinstance(report.longrepr, tuple | list) and ABSENT in report.longrepr[-1]


class SecondPass:
    def __init__(self, config):
        self.config, self.seen, self.waiting = config, set(), set()
        self.cache = getattr(config, "cache", None)
        if config.getoption("--with-data") and not DATA.is_dir():
            raise pytest.UsageError(ABSENT)

    def pytest_collection_modifyitems(self, items):
        if self.config.getoption("--with-data") and self.cache:
            finished = set(self.cache.get(_KEY, []))
            self.config.hook.pytest_deselected(items=[x for x in items if x.nodeid in finished])
            items[:] = [item for item in items if item.nodeid not in finished]

    def pytest_runtest_logreport(self, report):
        self.seen.add(report.nodeid)
        if report.failed or _lacked_data(report):
            self.waiting.add(report.nodeid)

    def pytest_sessionfinish(self):
        # Each worker of pytest-xdist sees only its own share, and the controller sees all.
        if self.cache and not DATA.is_dir() and not hasattr(self.config, "workerinput"):
            self.cache.set(_KEY, sorted(self.seen - self.waiting))
