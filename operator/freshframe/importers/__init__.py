"""Writes manifests from what a site already has: ONVIF cameras, or a Frigate configuration."""
