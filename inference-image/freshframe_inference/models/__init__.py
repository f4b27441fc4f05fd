"""From an ONNX file and a picture to the objects that a user asked for.

`load_model` finds a file and works out its family. `Model.infer` gives `Findings`, which a
`Selector` turns into a result's objects, or judges against a reference.
"""

import cv2

from .agreement import Verdict
from .findings import Findings
from .images import decode_image
from .loading import load_model
from .model import Model
from .network import Abort, Aborted, device_time
from .selector import Selector

__all__ = [
    "Abort",
    "Aborted",
    "Findings",
    "Model",
    "Selector",
    "Verdict",
    "decode_image",
    "device_time",
    "load_model",
]

# OpenCV sizes its pool from the host, whatever our CPU share is.
cv2.setNumThreads(1)
