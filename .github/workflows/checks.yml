# UNTRIED: this workflow has never run, and the package has run on Linux alone.
name: checks
on: [push, pull_request]
jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the upgrade tests run an earlier release
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install -e ".[test,docs]"
      - run: python -m pytest -q --numprocesses auto
      - run: ruff check .
      - run: ruff format --check .
      - run: mypy
      - run: mkdocs build --strict
