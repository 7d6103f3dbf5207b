# Tests your PyVISA code against the simulated instruments. Copy it to .github/workflows/.
# Set the repository variable TRACER_SOURCE to this project's git URL, as git+https://...,
# or to the path of its wheel. The package named tracer on PyPI is another project.
name: Simulated bench
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install pytest "${TRACER_SOURCE:?Set this repository variable}"
        env:
          TRACER_SOURCE: ${{ vars.TRACER_SOURCE }}
      - run: pytest
