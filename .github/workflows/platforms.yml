# The tests on other systems, and on the next numba, whose internals the kernels use. Releases do not wait for these.
name: Platforms

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 * * 1" # A pre-release of numba can appear while nothing is pushed.
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: macOS on ARM, os: macos-latest }
          - { name: Windows, os: windows-latest }
          - { name: numba's pre-release, os: ubuntu-latest, pre-release: true }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: python -m pip install ".[test]"
      - if: matrix.pre-release
        run: python -m pip install --upgrade --pre numba llvmlite
      - run: python -m numba --sysinfo
      - run: python -m pytest -q
