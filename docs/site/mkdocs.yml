# Zensical's settings. build.py gathers the pages, fills the two empty sections, and builds in build/docs.
site_name: weibull-jax
site_description: Lifetime estimation, and simulation studies of the estimators, in JAX
docs_dir: pages

nav:
  - Home: README.md
  - Tutorials:
      - From failure times to an answer: docs/tutorial-engineer.md
      - Compare estimators: docs/tutorial-researcher.md
      - From your estimator to a table: docs/tutorial-estimator.md
      - docs/recipes.md
      - Example files: examples/README.md
  - Manual:
      - docs/vocabulary.md
      - docs/families.md
      - docs/models.md
      - docs/methods.md
      - docs/extending.md
      - docs/fitting.md
      - docs/data-files.md
      - docs/studies.md
      - docs/reports.md
      - docs/large-runs.md
      - docs/tuning.md
      - docs/speed.md
  - API reference: []
  - Experiments: []
  - Development:
      - CONTRIBUTING.md
      - docs/internals.md

theme:
  font: false  # the reader's own fonts, so that the site needs no network
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [docs/site/site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs.site.docstrings]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            force_inspection: true  # most constructors are made at import time
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
