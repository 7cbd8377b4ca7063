# The manual as a site: `make site`. It loads nothing from the network.
site_name: Sellthrough
use_directory_urls: false  # so that it can be read straight from the disk
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [site.css]

validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors as GitHub makes them, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [core]
            filters: ["!^_", "!^model_config$"]
            heading_level: 2
            merge_init_into_class: true
            members_order: [__all__, source]
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

# A page that is not listed joins the section that holds its folder's pages, or else "Reference".
nav:
  - Overview: index.md
  - Plan each week:
      - getting-started.md
      - workbench.md
      - input.md
      - input-meaning.md
      - presets.md
      - loading-again.md
      - configuration.md
      - sizes.md
      - policies.md
      - summary.md
      - review.md
      - decisions.md
      - checks.md
      - reports.md
      - scorecard.md
      - trials.md
      - backtests.md
  - Reference:
      - glossary.md
      - tables.md
      - python.md
      - api.md
  - Run the service:
      - serving.md
      - monitoring.md
      - operations.md
      - recovery.md
      - macos.md
  - Methods:
      - methods/demand.md
      - paper.md
  - Benchmarks:
      - benchmarks/demand.md
  - Develop:
      - architecture.md
      - contributing.md
