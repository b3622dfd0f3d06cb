apiVersion: v2
name: hesrpt
description: Shares a pool of nodes between resizable jobs so as to minimise mean slowdown
type: application
version: 0.2.0
appVersion: 0.2.0
# The CRDs validate with CEL.
kubeVersion: ">=1.29.0-0"
keywords: [scheduling, batch, gpu, elastic]
annotations:
  licenses: Apache-2.0
