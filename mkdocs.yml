site_name: pp_wildfire
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/nets.md
      - guides/opendss.md
      - guides/maps.md
      - guides/wind.md
      - guides/risk.md
      - guides/calibration.md
      - guides/schedules.md
      - guides/crews.md
      - guides/analysts.md
      - guides/report.md
      - guides/protection.md
      - guides/fast-trip.md
      - guides/shutoff.md
      - guides/islands.md
      - guides/hardening.md
      - guides/batch.md
  - Background:
      - model.md
      - method.md
      - paper.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - reference/api.md
      - reference/options.md
      - reference/commands.md
      - reference/presets.md
      - reference/files.md
extra_css:
  - style.css
exclude_docs: "*.py"
hooks:
  - docs/hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
markdown_extensions:
  - tables
  - fenced_code
validation:
  anchors: warn
