apiVersion: v2
name: driftband
description: Streaming anomaly detection for infrastructure metrics on Kafka, exactly once.
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.27.0-0"
