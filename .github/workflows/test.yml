name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  SGI_FAST_REQUIRE_EXTENSION: "1"

jobs:
  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: .ci/lint

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - name: Install the other readers
        if: runner.os == 'Linux'
        run: source .ci/common && needs_peers
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto -m ""  # with the trials

  free-threaded:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.14t"
      - run: python -m pip install -e ".[test-core]"
      - run: python -m pytest -m "not trial" tests/batch tests/system/test_threads.py tests/system/test_guest.py

  sanitize:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: .ci/sanitize
      - run: .ci/fuzz
