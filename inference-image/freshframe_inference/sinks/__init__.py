"""Sends results and events to MQTT brokers and webhooks, without ever delaying inference."""

from freshframe_inference.sinks.group import Sinks

__all__ = ["Sinks"]
