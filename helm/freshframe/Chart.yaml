apiVersion: v2
name: freshframe
description: An operator that keeps the newest correct result of every camera young
type: application
version: 0.3.0
appVersion: 0.3.0
# Resizing a pod in place is on by default from 1.33.
kubeVersion: ">=1.33.0-0"
keywords: [edge, video-analytics, onnx, operator]
