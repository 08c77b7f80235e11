# The tests on each system, with the oldest and the newest Python for which every library has wheels.
# These are the steps of .ci/run, spelled out, since Windows has no make.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  test:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install cilm and the tools of its tests
        run: |
          python -m pip install -e ".[dev]"
          prefix=$(python -c "import sys; print(sys.prefix, end='')")
          npm install --prefix "$prefix/axe" --no-save --no-audit --ignore-scripts axe-core@4.14
      - name: Put the browsers of Windows on the path
        if: runner.os == 'Windows'
        run: printf '%s\n' 'C:\Program Files\Google\Chrome\Application' 'C:\Program Files\Mozilla Firefox' >> "$GITHUB_PATH"
      - name: Put the browsers of macOS on the path
        if: runner.os == 'macOS'
        run: printf '%s\n' /Applications/{"Google Chrome",Firefox}.app/Contents/MacOS >> "$GITHUB_PATH"
      # The public data are not in the repository, so the tests that read them are skipped, and listed in the log.
      # A test that lacks anything else fails, since GitHub sets CI.
      - name: Run the tests, the slow ones included
        run: python -m pytest -q -n auto --dist worksteal --without-shared-data
      - name: Run the demo and start the app, as installed from a wheel
        run: python verification/installing.py wheel

  lint-and-manual:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint
      - run: make docs
