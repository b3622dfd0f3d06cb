name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          fetch-depth: 0  # The upgrade test installs the chart of an earlier commit.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-go@v5
        with:
          go-version-file: tests/e2e/go.mod
          cache: false
      - name: Reuse the control plane, which takes ten minutes to build
        uses: actions/cache@v4
        with:
          path: ~/.cache/hesrpt
          key: control-plane-${{ runner.arch }}-${{ hashFiles('tests/e2e/go.mod', 'tests/e2e/go.sum') }}
      - name: Install Prometheus
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends prometheus
      - run: .ci/run

  versions:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-go@v5
        with:
          go-version-file: tests/e2e/go.mod
          cache: false
      - name: Reuse the test job's etcd, kwok, kubectl and Helm
        uses: actions/cache/restore@v4
        with:
          path: ~/.cache/hesrpt
          key: control-plane-${{ runner.arch }}-${{ hashFiles('tests/e2e/go.mod', 'tests/e2e/go.sum') }}
      - run: make e2e-versions

  controllers:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-go@v5
        with:
          go-version-file: tests/e2e/go.mod
          cache: false
      - run: sudo --preserve-env env "PATH=$PATH" make e2e-controllers

  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with:
          version: v0.31.0
          kubectl_version: v1.35.0
          install_only: true
      - name: Allow five nodes the file watches that they need
        run: sudo sysctl fs.inotify.max_user_instances=512 fs.inotify.max_user_watches=524288
      - run: make e2e-kind KIND_ENGINE=installed

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: make image IMAGE=hesrpt:ci
      - name: Run it as the chart does, read-only and with no capability
        run: docker run --rm --read-only --cap-drop ALL hesrpt:ci demo
