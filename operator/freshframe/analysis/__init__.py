"""`freshframe analyze`: the controller over streams that are replayed on a virtual clock."""
