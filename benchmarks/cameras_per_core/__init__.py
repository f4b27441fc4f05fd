"""What a 1080p camera costs with and without its substream, against a real RTSP server."""
