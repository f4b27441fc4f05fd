"""The data path of FreshFrame: the camera's agent and the inference worker."""

import os

# ONNX Runtime reads this when it is imported, and every import of it in this package comes later.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
