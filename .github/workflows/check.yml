name: Check

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  everything:
    name: All checks on Linux
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # It supplies actionlint, and each Python that the runner lacks.
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run

  installed:
    name: Python ${{ matrix.python }} on ${{ matrix.system }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest, ubuntu-24.04-arm]
        python: ["3.11", "3.14"]
        include:
          # The newest Python for which numba has a wheel there.
          - system: macos-15-intel
            python: "3.13"
          # It has no pyFFTW.
          - system: windows-11-arm
            python: "3.14"
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[test]"
      - name: The README's examples, and the tests of compiled loops
        run: >-
          python -P -m pytest -q -m "installed or not slow"
          tests/test_docs.py tests/test_installed.py tests/core
          tests/pde/test_transforms.py tests/pde/test_without_fftw.py
