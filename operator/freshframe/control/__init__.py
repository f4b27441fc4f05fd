"""The slot loop: observe, estimate, plan, apply. It knows a runtime only by its protocol."""
