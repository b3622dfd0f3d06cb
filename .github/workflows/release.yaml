# A tag such as v0.1.0 publishes REGISTRY/REGISTRY_PATH/hesrpt and REGISTRY/REGISTRY_PATH/charts/hesrpt.
#
# Repository variables: REGISTRY (a host), REGISTRY_PATH and REGISTRY_USERNAME.
# Repository secret: REGISTRY_PASSWORD.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  ci:
    uses: ./.github/workflows/ci.yaml

  publish:
    needs: ci
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    env:
      REGISTRY: ${{ vars.REGISTRY }}
      REGISTRY_PATH: ${{ vars.REGISTRY_PATH }}
      REGISTRY_USERNAME: ${{ vars.REGISTRY_USERNAME }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: azure/setup-helm@v4
      - name: Check the settings and the tag
        run: |
          : "${REGISTRY:?set this repository variable}" "${REGISTRY_PATH:?set this repository variable}"
          if ! grep -qxF "appVersion: ${GITHUB_REF_NAME#v}" deploy/chart/Chart.yaml; then
            echo "::error::$GITHUB_REF_NAME is not the version in deploy/chart/Chart.yaml"
            exit 1
          fi
      - name: Log in
        env:
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          docker login "$REGISTRY" --username "$REGISTRY_USERNAME" --password-stdin <<<"$REGISTRY_PASSWORD"
          helm registry login "$REGISTRY" --username "$REGISTRY_USERNAME" --password-stdin <<<"$REGISTRY_PASSWORD"
      - name: Publish the image, then the chart that names it
        run: |
          make image push chart IMAGE="$REGISTRY/$REGISTRY_PATH/hesrpt"
          helm push dist/hesrpt-*.tgz "oci://$REGISTRY/$REGISTRY_PATH/charts"
