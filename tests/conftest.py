"""The settings that the command gives itself. They save much time here too, where tests run side by side."""

import gc
import os

from geo_mpc._applications.studies.threads import ONE_THREAD

os.environ.update(ONE_THREAD)  # Read when numpy loads, which is later.
gc.set_threshold(100_000)
