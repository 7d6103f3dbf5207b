site_name: tracer
site_description: An unattended outdoor I-V test bench for solar modules
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  /*.py
  __pycache__/
hooks: [docs/hooks.py]
theme:
  name: material
  font: false # so that no page calls another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
nav:
  - Overview: index.md
  - Get started: [tutorial.md, month.md, troubleshooting.md, glossary.md]
  - Build a bench:
      - safety.md
      - wiring.md
      - bench-600w.md
      - bench.md
      - module-files.md
      - Instruments:
          - instruments.md
          - drivers/loads.md
          - drivers/bk-8500.md
          - drivers/scpi-load.md
          - drivers/iv-swinger-2.md
          - drivers/opet.md
          - drivers/sensors.md
          - drivers/adam.md
          - drivers/scanner.md
          - drivers/ds18b20.md
          - drivers/modbus-tcp.md
          - drivers/relays.md
  - Run it: [unattended.md, reports.md, monitoring.md, data.md]
  - Judge a module:
      - diagnosis.md
      - calibration.md
      - rating.md
      - comparing.md
      - degradation.md
      - stc.md
      - irradiance.md
      - slow-devices.md
  - Curves and models:
      [curve-files.md, weather.md, fitting.md, curve-shapes.md, models.md, yield-models.md]
  - Automate: [python.md, api.md, simulator.md]
  - Evidence: [validation.md, public-data.md]
  - Extend it: [architecture.md, adding-a-driver.md, recordings.md]
