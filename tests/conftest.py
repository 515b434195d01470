"""The settings that the command gives itself. They save much time here too, where tests run side by side."""

import gc
import os

from geo_mpc._applications.studies.threads import ONE_THREAD

os.environ.update(ONE_THREAD)  # Read when numpy loads, which is later.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """Start the longest tests first, so that neither worker is left running alone at the end."""
    items.sort(key=lambda item: item.path.parent.name != "project")
