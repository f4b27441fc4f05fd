"""Measured AoPI of the product and its baselines, live, from cold and on one budget."""

import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
