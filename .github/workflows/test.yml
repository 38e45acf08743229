name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      # The last version is python3. The adapters are tested on both, for PyMC 5 and 6.
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.12
            3.11
      - run: make test

  docs:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make docs
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
