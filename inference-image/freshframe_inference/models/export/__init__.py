"""From torch to ONNX. Its modules need the `torch` extra, and no worker imports them."""
