# Publishing a GitHub release tagged vX.Y.Z runs all checks and uploads that version. No token is stored: the package
# index must list this file and the environment "release" as a trusted publisher.
name: Release

on:
  release:
    types: [published]

permissions:
  contents: read

jobs:
  checks:
    uses: ./.github/workflows/ci.yml

  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: python -m pip install "pip>=25.1" && pip install --group release
      - run: python -m build
      - name: The tag, the package and the changelog name one version
        run: |
          version=${GITHUB_REF_NAME#v}
          test -f "dist/sclamb-$version.tar.gz"
          grep -qxF "## $version" CHANGELOG.md
      - uses: actions/upload-artifact@v7
        with:
          name: dist
          path: dist

  publish:
    needs: [checks, build]
    runs-on: ubuntu-latest
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
